"""What the reports of a portfolio, a frontier and a book say of rules, changes and stress."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import portopt
from portopt import reports
from portopt._notes import Note, data_warnings
from portopt.reports._document import Chart
from portopt.reports._views import view_of

EVEN = dict.fromkeys(["SIM1", "SIM2", "SIM3", "SIM4"], 0.25)
RULES = {"max_weight": 0.4, "groups": {"pair": {"assets": ["SIM1", "SIM2"], "max": 0.6}}}
QUICK = {"model": "equal-normal", "calibrate": False}


@pytest.fixture
def short(capsys):
    def printed(result):
        reports.show(result)
        return " ".join(capsys.readouterr().out.split())

    return printed


def full(result):
    return " ".join(repr(result).split())


def page(result, folder):
    """Return the visible text of a report, whose every table must name a file that is there."""
    written = {path.name for path in result.save(folder)}
    visible = (folder / "report.html").read_text("utf-8").split("<script")[0]
    sources = re.findall(r'<span class="source">(.*?)</span>', visible)
    assert {name for source in sources for name in source.split(", ")} <= written
    assert not re.search(r"\bnan\b|\bNone\b|\binf\b|&lt;NA", visible)
    return visible


def traces(result, title, key=()):
    blocks = (x for section in view_of(result).body(result).sections for x in section.blocks)
    chart = next(x for x in blocks if isinstance(x, Chart) and x.title == title)
    return {trace["name"]: trace for trace in chart.figures[key]["data"]}


def test_the_gain_shown_for_loosening_a_rule_is_what_solving_again_gives(market):
    def solved(cap):
        return portopt.allocate(market, objective="max-return", max_var=cap, **QUICK)

    tight, loose = solved(0.02), solved(0.021)
    shown = re.search(r"max 2\.00% binds 2\.00% by 0\.1%: return \+([\d.]+)% a year", full(tight))
    gained = 252 * (loose.expected_return - tight.expected_return)
    assert float(shown[1]) / 100 == pytest.approx(gained, rel=0.2)


def test_a_slight_breach_is_not_rounded_to_its_limit(market, short):
    weights = {"SIM1": 0.40002, "SIM3": 0.3, "SIM4": 0.29998}
    result = portopt.measure_risk(market, weights, mandate=RULES, horizon=10, **QUICK)
    assert "The portfolio BREACHES max_weight." in short(result)
    assert "max_weight (SIM1) max 40.00% BREACH 40.002%" in full(result)
    assert "are for 1 day, whatever the horizon" in full(result)


def test_the_least_var_is_not_claimed_where_costs_held_the_portfolio_back(market, short):
    options = {"objective": "min-var", "holdings": EVEN, **QUICK}
    free = portopt.allocate(market, **options)
    costly = portopt.allocate(market, mandate={"cost_bps": 50}, **options)
    assert costly.var > free.var
    assert "has the least VaR." in short(free)
    assert "has the least VaR, allowing for the cost of trading." in short(costly)
    taxed = portopt.allocate(market, mandate={"buy_tax_bps": 50}, **options)
    assert "has the least VaR, allowing for the cost of trading." in short(taxed)
    first = portopt.allocate(market, mandate={"cost_bps": 50}, objective="min-var", **QUICK)
    assert "has the least VaR." in short(first)


def test_risk_is_shown_by_asset_and_by_group(market, short):
    result = portopt.measure_risk(market, EVEN, mandate=RULES, **QUICK)
    row = re.search(r"SIM1 25\.00% \S+% (\S+)% (\S+)%", short(result))
    slope, fall = result.marginal.loc["SIM1"]
    assert [float(x) for x in row.groups()] == pytest.approx([slope, 100 * fall], rel=0.01)
    assert "pair 50.00%" in short(result)
    assert "Every rule is kept." in short(result)


def test_a_what_if_shows_both_portfolios(market, short, tmp_path):
    result = portopt.measure_risk(
        market, {"SIM1": 0.5, "SIM2": 0.5}, holdings=EVEN, mandate=RULES, **QUICK
    )
    text = short(result)
    assert f"from {result.before.var:.2%} to {result.var:.2%}." in text
    assert "SIM3 25.00% 0.00% -25.00%" in text
    assert "groups.pair.max max 60.00% 50.00% BREACH 100.00%" in text
    assert "Weights that change" in page(result, tmp_path)


def test_routine_notes_wait_for_the_full_text_and_a_warning_is_given_once(results, short):
    result = results["allocation"]
    context = replace(result.context, warnings=("Warned.",))
    notes = "Act.", Note("Idle.", routine=True), "Warned."
    result = replace(result, notes=notes, context=context)
    assert "Notes - Act. The DataFrame" in short(result)
    assert "Warnings - Warned. Notes - Act. - Idle. Data" in full(result)
    assert result.to_html().count("<li>Warned.</li>") == 1
    assert result._repr_html_().count("<li>Warned.</li>") == 1


def test_a_page_warns_of_simulated_data_only(results, market):
    def top(result):
        return result.to_html().split("</header>")[0]

    assert "are simulated" in top(results["booked"])
    plain = pd.DataFrame(market.to_numpy(), market.index, ["data are simulated", "B", "C", "D"])
    plain.iloc[5, 0] = np.nan  # so that a note names it
    assert "not a real market" not in top(portopt.allocate(plain, **QUICK))


def test_cash_is_shown_as_cash_and_not_as_other_assets(market, short):
    wide = portopt.simulate_market(8, 300)
    result = portopt.measure_risk(wide, dict.fromkeys([*wide.columns, "cash", "USD"], 0.1), **QUICK)
    assert "SIM4 10.0%, 40.0% in other assets and 20.0% in cash." in short(result)
    assert "(cash) 20.00% 0.00" in full(result)
    change = portopt.measure_risk(market, {"SIM1": 0.7, "cash": 0.3}, holdings=EVEN, **QUICK)
    assert "(cash) 0.00% 30.00% +30.00%" in short(change)
    assert sum(traces(change, "Weights")["Target"]["x"]) == pytest.approx(1)


def test_how_the_holdings_were_read_is_not_crowded_out_by_the_prices(results, short):
    notes = (*(f"{at}.csv: read as prices." for at in range(30)), "Took SPAXX as cash.", "Last.")
    result = results["allocation"]
    text = short(replace(result, context=replace(result.context, data_notes=notes)))
    assert "(22 more are in the report" in text
    assert "Took SPAXX as cash." in text


def test_net_and_gross_returns_are_told_apart(market, short):
    rules = {"cost_bps": 20, "cash_buffer": 0.02}
    options = {"holdings": EVEN, "value": 1e6, "benchmark": EVEN, "horizon": 5, **QUICK}
    result = portopt.allocate(100 * (1 + market).cumprod(), mandate=rules, **options)
    gross = market.iloc[1:].mean() @ result.weights
    net, text = gross - result.cost / 21, short(result)
    assert result.expected_return == pytest.approx(5 * net)
    assert re.search(
        rf"After costs, the expected return is \S+ over 5 days, or {252 * net:.1%}", text
    )
    assert f"Before costs it is {252 * (gross - market.iloc[1:].mean().mean()):.1%} a year" in text
    assert "shares of the 980,000 outside the cash buffer" in text


def test_a_changed_mandate_is_listed_by_the_rules_that_changed(market, short, tmp_path):
    options = {"book": tmp_path / "fund.db", "holdings": EVEN, **QUICK}
    portopt.allocate(market.iloc[:-1], mandate=RULES, **options)
    result = portopt.allocate(market, mandate=RULES | {"max_weight": 0.5}, **options)
    changes = page(result.history, tmp_path / "out").split("Changes of settings")[1]
    assert ">max_weight = 0.5<" in changes.split("</table>")[0]
    assert f"The fund's own holdings returned {market.iloc[-1].mean():+.2%}"[:-2] in short(result)


def test_a_warning_about_the_run_is_not_buried_under_the_datas(results):
    about_data = data_warnings(f"Tick {at}." for at in range(5))
    context = replace(results["allocation"].context, warnings=("Breach.", *about_data))
    result = replace(results["allocation"], context=context)
    top = result.to_html().split("</aside>")[0]
    assert "<li>Breach.</li>" in top
    assert "5 warnings are listed below. The last: Tick 4." in top


def test_orders_show_the_flow_and_the_portfolio_that_they_reach(market, short, tmp_path):
    prices = 100 * (1 + market).cumprod()
    result = portopt.allocate(prices, holdings=EVEN, value=9000, flow=-1000, mandate=RULES, **QUICK)
    reached = f"{result.after_trading['var']:.2%}"
    assert reached != f"{result.var:.2%}"
    assert f"After these orders VaR is {reached}" in short(result)
    assert "Redemption: 1,000.00." in short(result)
    assert "After orders" in page(result, tmp_path)


def test_relative_var_and_views_are_named_as_such(market, short, tmp_path):
    views = [{"assets": {"SIM2": 1}, "annual_return": 0.3, "confidence": 1.0}]
    result = portopt.allocate(market, benchmark=EVEN, var_from="benchmark", views=views, **QUICK)
    assert "chance of trailing the benchmark by more than" in short(result)
    assert f"a tracking error of {result.benchmark['tracking_error']:.1%}" in short(result)
    assert f"SIM2 {252 * market['SIM2'].mean():.1%} 30.0%" in short(result)
    held = result.weights["SIM2"]
    assert f"SIM2 {held:.2%} 25.00% {held - 0.25:+.2%}" in full(result)
    assert "Relative VaR, 99%" in page(result, tmp_path)


def test_a_stress_test_leads_with_what_was_asked_and_marks_missing_data(market, short, tmp_path):
    late = market.set_axis([1, 2, 3, 4], axis=1)
    late.iloc[:100, 3] = np.nan
    period = f"{market.index[10]:%Y-%m-%d}:{market.index[20]:%Y-%m-%d}"
    result = portopt.stress_test(late, {1: 0.7, 4: 0.3}, period=period, value=1e6)
    change = 0.7 * ((1 + market["SIM1"].iloc[10:21]).prod() - 1)
    text = short(result)
    assert f"{period.replace(':', ' to ')}: the portfolio" in text
    assert f"* {change:+.1%} {1e6 * change:+,.0f}" in text
    assert "That is up to 30.0% of the portfolio." in text
    assert "lacks data" in page(result, tmp_path)


def test_frontiers_of_strategies_say_how_they_differ_and_mark_the_benchmark(
    market, short, tmp_path
):
    strategies = {
        "free": portopt.Strategy(model="equal-normal"),
        "safe": portopt.Strategy(model="equal-normal", objective="min-var"),
        "fixed": portopt.Strategy(model="equal-normal", weights={"SIM1": 0.6, "SIM2": 0.4}),
    }
    result = portopt.efficient_frontier(
        market, strategies=strategies, benchmark=EVEN, points=3, jobs=1
    )
    assert "safe: objective min-var" in short(result)
    for title in ("Every frontier under one model", "Expected return against VaR"):
        marks = traces(result, title, ("free", 0.99))
        assert set(strategies) <= set(marks)
    assert marks["Benchmark"]["y"] == pytest.approx([252 * market.mean().mean()])
    assert "How the strategies differ" in page(result, tmp_path)
    assert "Under fixed, the portfolio is" in result[2].to_html()


def test_a_book_shows_its_fund_its_cap_and_what_was_superseded(market, short, tmp_path):
    options = {"book": tmp_path / "fund.db", "max_var": 0.03, "holdings": EVEN, **QUICK}
    portopt.allocate(market.iloc[:-6], **options)
    portopt.allocate(
        market + np.outer(market.index == market.index[-1], [0.01, 0, 0, 0]), **options
    )
    outdated = short(portopt.allocate(market, **options))
    assert "Do not trade to this portfolio" in outdated
    assert "Hold " not in outdated
    history = portopt.allocate(market, restate=True, **options).history
    held = (1 + market.iloc[-6:]).prod() @ pd.Series(EVEN) - 1
    assert f"Over 6 days the fund's own holdings returned {held:+.2%}" in short(history)
    assert "Losses exceeded the VaR cap, now 3.00%, on 0 of 6 days" in short(history)
    assert set(traces(history, "Returns against VaR")["Cap"]["y"]) == {-0.03}
    assert traces(history, "Growth")["Fund"]["y"][-1] == pytest.approx(1 + held)
    assert "Superseded forecasts" in page(history, tmp_path / "out")


def test_a_frontier_point_s_bound_is_on_its_var(market):
    result = portopt.allocate(market, frontier_point=0.5, **QUICK)
    assert f"no portfolio with this return has a 1-day VaR below {result.var:.2%}" in full(result)


def test_a_report_names_its_currency_and_does_not_round_a_price(market):
    prices = (1 + market).cumprod()
    prices *= 2.575 / prices.iloc[-1]
    result = portopt.allocate(prices, value=1e6, base_currency="EUR", **QUICK)
    assert f"{result.as_of}, in EUR" in full(result)
    assert ">2.575 EUR<" in result.to_html()


def test_rows_are_days_in_any_daily_calendar(market):
    assert "over 1 day" in full(portopt.allocate(market, periods_per_year=260, **QUICK))
