import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import portopt
from portopt.reports._charts import _naming, _portfolio, _record, _style, _tails
from portopt.reports._document import Chart
from portopt.reports._views import view_of

LEAD = "equal-normal", 0.99
QUICK = {"model": "ewma-normal", "jobs": 1, "points": 4}


def charts(result):
    blocks = (
        block for section in view_of(result).body(result).sections for block in section.blocks
    )
    return {block.title: block for block in blocks if isinstance(block, Chart)}


def traces(figure):
    return {trace["name"]: trace for trace in figure["data"] if trace.get("showlegend", True)}


def test_every_result_has_a_plot_and_a_light_notebook_view(result):
    figure, snippet = result.plot(), result._repr_html_()
    assert len(figure.data) > 0
    assert figure.layout.title.text
    assert "<table" in snippet
    assert "<script" not in snippet
    assert len(snippet) < 50_000


def test_every_axis_of_figures_has_a_title(result):
    for chart in charts(result).values():
        for figure in chart.figures.values():
            axes = figure["layout"]["xaxis"], figure["layout"]["yaxis"]
            assert all("ticktext" in axis or axis["title"]["text"] for axis in axes)


def test_a_model_keeps_its_colour(results):
    drawn, colours = charts(results["backtest"]), set()
    for model in ("equal-normal", "ewma-normal"):
        lines = [
            traces(drawn["Returns against VaR"].figures[model, 0.95])["Model VaR"],
            traces(drawn["Growth"].figures[0.99,])[model],
            traces(drawn["Expected return against VaR"].figures["ewma-normal", 0.99])[model],
        ]
        (colour,) = {line["line"]["color"] for line in lines}
        colours.add(colour)
    assert len(colours) == 2


def test_the_charts_agree_with_the_statistics(results):
    backtest = results["backtest"]
    drawn = charts(backtest)
    for run in backtest.summary.itertuples():
        key = run.model, run.confidence
        marks = traces(drawn["Returns against VaR"].figures[key])
        assert len(marks[f"Model VaR exceeded ({run.exceptions})"]["x"]) == run.exceptions
        fall = traces(drawn["Drawdown"].figures[key])[run.model]["y"]
        assert -fall.min() == pytest.approx(run.net_max_drawdown)


def test_the_traffic_light_has_the_basel_bands():
    returns = np.where(np.arange(400) % 20 == 0, -0.02, 0.001)
    table = pd.DataFrame(
        {"return": returns, "var": 0.01}, pd.bdate_range("2020-01-01", periods=400)
    )
    layout = _record.traffic_light(portopt.validate_var(table).daily, "#000000", 250, "day")[
        "layout"
    ]
    assert [note["text"] for note in layout["annotations"]] == ["green", "yellow", "red"]
    assert [band["y0"] for band in layout["shapes"]] == [-0.5, 4.5, 9.5]


def test_redrawn_frontiers_are_as_the_named_model_measures_them(results):
    frontiers = results["frontiers"]
    drawn = charts(frontiers)
    lines = traces(drawn["Every frontier under one model"].figures["ewma-normal", 0.99])
    seen = frontiers.redrawn.query("model == 'equal-normal' and measured_by == 'ewma-normal'")
    np.testing.assert_array_equal(lines["equal-normal"]["x"], seen["var"])
    marks = traces(drawn["Expected return against VaR"].figures["ewma-normal", 0.99])
    assert {"Assets", "Current holdings", "Risk-free line", "Chosen portfolio"} <= set(marks)


def test_the_frontier_chart_names_assets_and_gives_returns_by_the_year(results, market):
    marks = traces(charts(results["frontiers"])["Expected return against VaR"].figures[LEAD])
    drawn = dict(zip(marks["Assets"]["text"], marks["Assets"]["y"], strict=True))
    assert drawn == pytest.approx(dict(252 * market.mean()))
    assert marks["equal-normal"]["line"]["width"] > marks["ewma-normal"]["line"]["width"]
    assert marks["ewma-normal"]["line"]["dash"] != "solid"


def test_crowded_names_go_to_different_sides_or_are_left_out():
    sides = _naming.free_sides(np.full((9, 2), 100.0), [3] * 9, 200)
    placed = [side for side in sides if side]
    assert sides[0] == "middle right"
    assert 2 <= len(placed) == len(set(placed)) < 9
    assert _naming.free_sides(np.array([[195.0, 50.0]]), [8], 200) == ["middle left"]


def test_one_frontier_shows_itself(results):
    frontier = results["frontiers"][1]
    assert list(frontier.plot().data[0].x) == [point.var for point in frontier.points]
    assert "Under ewma-normal, the choice is" in frontier.to_html()
    assert "Along the frontier" in frontier._repr_html_()


def test_pooled_assets_still_add_up():
    held = np.random.default_rng(0).dirichlet(np.ones(100), 5)
    names = [f"A{at}" for at in range(100)]
    bands = _style.asset_bands(names, held)
    assert len(bands) == len({colour for _, colour, _ in bands}) == 11
    np.testing.assert_allclose(sum(column for *_, column in bands), 1)
    bars = _portfolio.weights(pd.Series(held[0], names), "#000000")["data"][0]["x"]
    assert (len(bars), bars.sum()) == (16, pytest.approx(1))


def test_thinned_returns_keep_their_extremes():
    returns = portopt.simulate_market(200, 3001)
    drawn = _tails.through_time(returns, "SIM1", "day")["data"][0]["y"]
    assert len(drawn) < 1100
    assert (drawn.min(), drawn.max()) == (returns["SIM1"].min(), returns["SIM1"].max())


def test_shortened_labels_stay_distinct():
    assert len(set(_style.labels([f"{'a' * 40}{at}{'b' * 40}" for at in range(3)]))) == 3


def monthly(market):
    return market.iloc[:200].set_axis(pd.date_range("2000-01-31", periods=200, freq="ME"))


UNUSUAL = {
    "no dates": (
        lambda m, _: portopt.run_backtest(m.to_numpy(), input="returns", **QUICK),
        "row 150 to row 299",
    ),
    "monthly": (lambda m, _: portopt.run_backtest(monthly(m), **QUICK), "of months should be"),
    "one day": (lambda m, _: portopt.run_backtest(m, start=m.index[-1], **QUICK), "too short"),
    "one asset": (
        lambda m, _: portopt.run_backtest(m[["SIM1"]], calibrate=False, **QUICK),
        "1 asset",
    ),
    "given weights": (
        lambda m, _: portopt.run_backtest(m, weights={"SIM1": 1.0}, confidence=0.95, **QUICK),
        "Capital applies at 99% only",
    ),
    "cash": (lambda m, _: portopt.allocate(m.assign(cash=1e-4), calibrate=False), "cannot lose"),
    "cash backtest": (
        lambda m, _: portopt.run_backtest(m.assign(cash=1e-4), start=m.index[-20], **QUICK),
        "so the ratio is unbounded",
    ),
    "cash inspected": (
        lambda m, _: portopt.inspect_data(m[[]].assign(cash=1e-4), input="returns"),
        "too few",
    ),
    "horizon": (
        lambda m, _: portopt.measure_risk(m, weights={"SIM1": 1.0}, horizon=10, var_from="mean"),
        "over 10 days",
    ),
    "new book": (lambda m, book: portopt.allocate(m, book=book).history, "no forecast scored yet"),
}


@pytest.mark.parametrize("case", UNUSUAL)
def test_unusual_results_have_whole_reports(case, market, tmp_path):
    make, phrase = UNUSUAL[case]
    result = make(market[:300], tmp_path / "fund.db")
    result.save(tmp_path)
    visible = (tmp_path / "report.html").read_text("utf-8").split("<script")[0]
    assert phrase in visible
    assert not re.search(r"\bnan\b|\bNone\b|\binf\b|&lt;NA", visible + repr(result))
    assert len(result.plot().data) > 0


def test_a_book_shows_no_zone_until_a_forecast_is_scored(market, tmp_path):
    def says_green(rows):
        history = portopt.allocate(market[:rows], book=tmp_path / "fund.db").history
        return re.search(r"\bgreen\b", history.to_html().split("<script")[0] + repr(history))

    assert not says_green(300)
    assert says_green(301)


def test_a_change_of_confidence_restarts_the_books_charts(market, tmp_path):
    book = tmp_path / "fund.db"
    portopt.allocate(market.iloc[:-5], book=book, start=market.index[-20])
    portopt.allocate(market.iloc[:-3], book=book, confidence=0.95)
    history = portopt.allocate(market, book=book, confidence=0.95).history
    drawn = traces(charts(history)["Returns against VaR"].figures[()])["Model VaR"]
    assert len(drawn["x"]) == (history.daily["confidence"] == 0.95).sum()
    assert "Changes of settings" in history.to_html()


def test_missing_frontiers_are_explained(results):
    assert "None today." in replace(results["backtest"], _trace=lambda: "None today.").to_html()
