import io
import pickle
import re
import subprocess
import sys
from dataclasses import replace

import pytest

import portopt
from portopt import reports
from portopt.reports import _format
from portopt.reports._views import view_of


def said(result):
    return " ".join(reports.text(result).split())


def test_show_prints_the_repr_within_80_columns(result, capsys, monkeypatch):
    monkeypatch.delenv("FORCE_COLOR", raising=False)
    reports.show(result, verbose=True)
    printed = capsys.readouterr().out
    # The command line prints the warnings itself.
    assert printed == re.sub(r"\nWarnings\n(.+\n)+", "", repr(result) + "\n")
    assert max(map(len, printed.splitlines())) <= 80
    assert not re.search(r"…|\bnan\b|\bNone\b|<NA>", printed)


def test_a_narrow_terminal_loses_no_figure(results, capsys, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("COLUMNS", "40")
    reports.show(results["backtest"], verbose=True)
    printed = re.sub(r"\x1b\[[\d;]*m", "", capsys.readouterr().out)
    figures = re.compile(r"\d[\d.,/]*%?")
    assert figures.findall(printed) == figures.findall(repr(results["backtest"]))


def test_an_allocation_shows_what_a_manager_trades_from(results):
    allocation = results["allocation"]
    text = said(allocation)
    for order in allocation.orders.iloc[:-1].itertuples():
        sent = f"{order.asset} {order.trade_units:+,} {order.trade_units * order.price:+,.0f}"
        assert f"{sent} {order.current_weight:.2%} {order.weight_after:.2%}" in text
    for amount in allocation.money.values():
        assert f"{amount:,.0f}" in text
    assert "Objective max-ratio Status optimal Bound no portfolio has a ratio above" in text
    assert "Risk-free rate 1.00% a year" in text


def short(result, capsys):
    reports.show(result)
    return capsys.readouterr().out


@pytest.mark.parametrize("kind", ["allocation", "booked", "history", "frontiers", "inspection"])
def test_the_short_text_fits_one_screen_and_keeps_every_caution(results, kind, capsys):
    result = results[kind]
    printed, summary = short(result, capsys), view_of(result).summary(result)
    assert len(printed.splitlines()) <= 40
    assert all(x in " ".join(printed.split()) for x in (summary.headline, *summary.cautions))


def test_an_order_of_no_units_is_not_shown(results, capsys):
    allocation = results["allocation"]
    orders = allocation.orders.copy()
    orders.loc[0, "trade_units"] = 0
    printed = short(replace(allocation, orders=orders), capsys)
    assert set(re.findall(r"^(SIM\d)  ", printed, re.MULTILINE)) == {"SIM2", "SIM3", "SIM4"}
    printed = short(replace(allocation, orders=orders.assign(trade_units=0)), capsys)
    assert "There is nothing to trade." in printed


def test_fractions_of_units_are_not_rounded():
    assert _format.units([0.000125, -3, None], "+") == ["+0.000125", "-3.000000", ""]


def test_a_yearly_return_is_the_same_at_any_horizon(market):
    for horizon in (1, 10):
        allocation = portopt.allocate(market, calibrate=False, horizon=horizon)
        assert f"or {252 * market.mean() @ allocation.weights:.1%} a year." in said(allocation)


def test_a_book_adds_the_last_outcome_the_zone_and_capital(results):
    text, standing = said(results["booked"]), results["history"].standing
    assert f"On {standing['last_outcome']['date']} the portfolio returned" in text
    assert f"{standing['zone']} {standing['capital']:.2%}" in text


def test_a_search_result_is_not_called_optimal(results):
    found = replace(results["allocation"], status="best-found", bound=None)
    assert "optimal" not in said(found)
    assert "it has the highest" not in said(found)
    assert "A better one may exist" in said(found)


def test_a_backtest_sets_both_vars_side_by_side_without_tracing_frontiers(results):
    def trace():
        raise AssertionError("The frontiers were traced.")

    backtest = replace(results["backtest"], _trace=trace, failures={"bekk-t at 99%": "No fit."})
    text = said(backtest)
    for run in backtest.summary.itertuples():
        assert f"{run.model} {run.exceptions}/{run.observations} {run.exception_rate:.2%}" in text
        assert f"calibrated {run.calibrated_exceptions}/{run.calibrated_observations}" in text
    assert all(sentence in text for verdict in backtest.verdict.values() for sentence in verdict)
    assert "bekk-t at 99% failed and is left out: No fit." in text
    assert "equal weight" in text


def test_a_recommended_calibrated_var_does_not_hide_the_models_failure(results):
    backtest = results["backtest"]
    evaluation = replace(
        backtest._evaluation,
        summary=backtest.summary.assign(kupiec_p=0.0),
        recommended={0.95: None, 0.99: "ewma-normal, calibrated"},
    )
    opening = said(replace(backtest, _evaluate=lambda _: evaluation)).split("Model and calibrated")[
        0
    ]
    assert "Recommended at 99%: ewma-normal, with calibrated VaR." in opening
    assert "The uncalibrated VaR of ewma-normal fails coverage" in opening


def test_an_understated_var_fails_in_words(results):
    daily = results["validation"].daily
    text = said(portopt.validate_var(daily[["date", "return"]].assign(var=daily["var"] / 3)))
    assert "This 99% VaR fails the coverage tests." in text
    assert "<0.001 FAIL" in text
    assert "red zone" in text


def test_many_assets_stay_short():
    allocation = portopt.allocate(
        portopt.simulate_market(150, 300), model="shrunk-normal", calibrate=False
    )
    weights, rest = repr(allocation).split("VaR by asset")
    assert len(re.findall(r"^SIM\d+  ", weights, re.M)) == (allocation.weights > 1e-6).sum() < 75
    assert "Only 18 of 150 assets; --out writes all." in rest


def test_names_are_plain_text(hostile, names, label):
    for kind in ("allocation", "inspection"):
        assert all(name in repr(hostile[kind]) for name in names)
    assert label in repr(hostile["backtest"])


def test_control_characters_never_reach_the_reader(results):
    allocation = replace(results["allocation"], model="a\x1b[2Jb", notes=("c\x07\u202ed",))
    for text in (
        repr(allocation),
        allocation._repr_html_(),
        allocation.to_html().split("<script")[0],
    ):
        assert "a [2Jb" in text
        assert not set(text) & set("\x1b\x07\u202e")


def test_an_ascii_terminal_still_gets_the_answer(hostile, monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "ascii", write_through=True))
    reports.show(hostile["allocation"])
    assert rb"Soci\xe9t\xe9" in sys.stdout.buffer.getvalue()


def test_showing_an_allocation_loads_no_chart_or_template_library(results):
    code = (
        "import pickle, sys; from portopt import reports; "
        "reports.show(pickle.load(sys.stdin.buffer));"
        "print('loaded:', {'plotly', 'jinja2'} & set(sys.modules))"
    )
    done = subprocess.run(
        [sys.executable, "-c", code],
        input=pickle.dumps(results["booked"]),
        capture_output=True,
        check=True,
    )
    assert b"loaded: set()" in done.stdout


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (0.1234, "12.34%"),
        (0.000045, "0.00450%"),
        (-1e-15, "0.00%"),
        (-0.002, "-0.200%"),
        (None, "n/a"),
    ],
)
def test_small_percentages_keep_their_digits(value, text):
    assert _format.percent(value) == text


def test_a_failing_p_value_is_not_rounded_up_to_a_pass():
    assert [_format.p_value(p) for p in (0.04999, 0.05)] == ["<0.050", "0.050"]
