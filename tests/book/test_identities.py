"""A book goes on exactly as a backtest does, and knows its strategy by more than its label."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import portopt
from portopt.engine._day import CostRecord

MARKET = portopt.read_market(100 * (1 + portopt.simulate_market(3, 560).add(4e-4)).cumprod())
DAYS = MARKET.returns.index
#: A day in the first half of a month.
MID_MONTH = next(row for row in range(400, 440) if DAYS[row].day in (8, 9, 10))


def run(book, day, **options):
    return portopt.allocate(MARKET, book=book, as_of=DAYS[day], **options)


def recent(past, days):
    return past.tail(days).cov()


STRATEGIES = [
    {"model": "ewma-t:refit=7", "rebalance": "monthly", "reference": {"SIM1": 1}},
    {
        "model": "historical",
        "var_from": "mean",
        "mandate": {"max_assets": 2},
        "rebalance": "weekly",
    },
    {
        "model": "robust-t:refit=5",
        "benchmark": {"SIM1": 0.5, "SIM3": 0.5},
        "var_from": "benchmark",
        "max_var": 0.005,
    },
    {
        "model": "ewma-normal",
        "objective": "max-return",
        "rebalance": "weekly",
        "mandate": {"max_calibrated_var": 0.018, "cost_bps": 5, "max_turnover": 0.1},
    },
]
#: Changes that a backtest's rows do not depend on.
HARMLESS = [{}, {"value": 1e6}, {"horizon": 10}, {"lookback": 100}, {"restate": True}]


@pytest.mark.parametrize("seed", range(len(STRATEGIES)))
def test_through_gaps_repeats_and_changes_a_book_is_the_backtest(book, seed):
    random, options = np.random.default_rng(seed), STRATEGIES[seed] | {"start": DAYS[180]}
    day = 425
    run(book, day, **options)
    for gap, change in zip(random.permutation([0, 1, 1, 2, 6]), HARMLESS, strict=True):
        day += gap
        label = {"model": {f"label {random.integers(2)}": options["model"]}}
        run(book, day, **options | label | change)
    history = portopt.read_history(book)
    backtest = portopt.run_backtest(MARKET, end=DAYS[day + 3], **options)
    columns = backtest.daily.columns.drop(["model", "note", *CostRecord._fields])
    stored = history.daily.iloc[:-1]
    assert stored["calibrated_var"].notna().any()
    assert_frame_equal(stored[columns], backtest.daily[columns][:-3], check_dtype=False, atol=1e-8)
    np.testing.assert_allclose(
        history.weights.iloc[:-1, 2:], backtest.weights.iloc[:-3, 3:], atol=1e-7
    )

    # From a change on, it is the new strategy; the days missed before it are still the old one's.
    new = {"model": str(random.choice(["equal-t", "ewma-t:dof=4"])), "objective": "min-var"}
    later = run(book, day + 3, **new)
    np.testing.assert_allclose(later.history.daily["var"][:-1], backtest.daily["var"], atol=1e-8)
    alone = portopt.allocate(MARKET, as_of=DAYS[day + 3], calibrate=False, **new)
    assert later.var == pytest.approx(alone.var)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ({"model": {"prod": "equal-normal"}}, {"model": {"prod": "equal-t:dof=3"}}),
        ({"model": {"prod": "equal-t"}}, {"model": {"prod": "equal-normal"}}),
        ({"model": {"prod": "equal-t"}}, {"model": {"prod": "filtered"}}),
        ({"model": "equal-t"}, {"model": "equal-t", "window": 60}),
    ],
)
def test_a_new_model_or_window_is_fitted_afresh_whatever_the_label(book, old, new):
    options = {"calibrate": False, "objective": "min-var"}
    run(book, 400, **old, **options)
    changed = run(book, 401, **new, **options)
    cold = portopt.measure_risk(MARKET, changed.weights, as_of=DAYS[401], calibrate=False, **new)
    assert changed.var == pytest.approx(cold.var)
    assert any("Changed from this day on" in note for note in changed.notes)


def test_only_new_rules_make_a_monthly_book_trade_in_mid_month(book):
    def monthly(day, **options):
        model = portopt.ParametricModel(partial(recent, days=60))
        return run(book, day, model=model, objective="min-var", rebalance="monthly", **options)

    first = monthly(MID_MONTH)
    assert "0x" not in first.model
    assert monthly(MID_MONTH + 1, calibrate=False, risk_free="1%").turnover == 0
    assert monthly(MID_MONTH + 2, mandate={"lot": 10}).turnover == 0
    constrained = monthly(MID_MONTH + 3, mandate={"max_weight": 0.34})
    assert (constrained.status, constrained.weights.max()) == ("optimal", pytest.approx(0.34))


@pytest.mark.parametrize("kind", ["expected_returns", "views", "risk_free"])
def test_a_missed_day_uses_only_what_was_known_on_it(tmp_path, kind):
    def given(name):
        if kind == "risk_free":
            return {kind: "0%" if name == "SIM1" else "90%"}
        if kind == "views":
            return {kind: [{"assets": {name: 1}, "annual_return": 0.9, "confidence": 0.9}]}
        return {kind: {x: 1e-3 if x == name else -1e-3 for x in MARKET.returns}}

    histories = []
    for name in ("SIM1", "SIM2"):
        run(tmp_path / name, 400, calibrate=False, **given("SIM1"))
        histories.append(run(tmp_path / name, 404, calibrate=False, **given(name)).history)
    unchanged, changed = (history.weights.iloc[:, 2:] for history in histories)
    assert_frame_equal(changed[:-1], unchanged[:-1])
    first, second = (history.daily["status"].iloc[-1] for history in histories)
    assert first != second or not np.allclose(changed.iloc[-1], unchanged.iloc[-1])
    assert histories[1].changes.iloc[-1][["as_of", "setting"]].tolist() == [f"{DAYS[404]:%F}", kind]


def test_a_warmed_up_book_learns_from_its_own_outcomes(book):
    options = {"objective": "min-var", "model": "equal-normal"}
    returns = MARKET.returns.iloc[:540].copy()
    returns.iloc[521:525] = -0.03 * 2.0 ** np.arange(4)[:, None]
    portopt.allocate(returns.iloc[:520], book=book, input="returns", **options)
    later = portopt.allocate(returns, book=book, input="returns", **options)
    backtest = portopt.run_backtest(returns, start=DAYS[260], input="returns", **options).daily
    assert later.history.daily["calibrated_exception"].sum() >= 1
    assert later.history.daily["calibrated_var"].iloc[-2] == pytest.approx(
        backtest["calibrated_var"].iloc[-1]
    )


def test_the_reference_does_not_depend_on_how_often_the_book_is_run(tmp_path):
    options = {"model": "ewma-t", "reference": {"SIM1": 0.5, "SIM2": 0.5}, "start": DAYS[300]}
    run(tmp_path / "often", 335, **options)
    often, once = (run(tmp_path / name, 340, **options) for name in ("often", "once"))
    assert often.fund_limit == pytest.approx(once.fund_limit)


def test_a_failed_fit_is_a_warning(book):
    class Flaky(portopt.EqualCovariance):
        def _estimate(self, window, *more):
            if len(window.returns) > 401:
                raise portopt.FitError("no convergence")
            return super()._estimate(window, *more)

    options = {"model": portopt.ParametricModel(Flaky(), refit=1), "calibrate": False}
    run(book, 400, **options)
    assert "the last fit is kept: no convergence" in run(book, 401, **options).context.warnings[0]


def test_a_breach_between_rebalances_is_a_warning(book):
    options = {"rebalance": "monthly", "mandate": {"max_weight": 0.5}, "calibrate": False}
    run(book, MID_MONTH, **options)
    held = run(book, MID_MONTH + 1, holdings=pd.Series({"SIM1": 0.9, "SIM2": 0.1}), **options)
    assert (held.status, held.history.daily["breaches"].tolist()) == ("held", [0, 1])
    assert "Breach of max_weight: SIM1 is 90%" in held.context.warnings[0]


def test_a_rebalance_that_was_missed_is_made_up_from_the_holdings(book):
    last = next(row for row in range(400, 440) if DAYS[row + 1].month != DAYS[row].month)
    options = {"rebalance": "monthly", "objective": "min-var", "calibrate": False}
    run(book, last - 1, **options)
    assert run(book, last + 1, holdings={"SIM1": 1}, **options).status == "optimal"


def test_a_relative_var_is_never_judged_against_another_benchmark(book):
    series = (1 + MARKET.returns["SIM1"] / 2).cumprod().rename("index")
    run(book, 400, benchmark=series, var_from="benchmark", calibrate=False)
    later = run(book, 402, calibrate=False)
    assert later.history.daily["exception"].isna().tolist() == [True, False, True]
    assert ["not judged" in x or "today's is used" in x for x in later.context.warnings] == [
        True,
        True,
    ]


def test_a_corrected_rate_can_be_restated(book):
    rates = pd.Series(0.01, DAYS)
    run(book, 400, risk_free=rates, calibrate=False)
    options = {"risk_free": rates.mask(DAYS[399] <= DAYS, 0.06), "calibrate": False, "value": 1e6}
    assert run(book, 400, **options).orders is None
    assert run(book, 400, restate=True, **options).risk_free == pytest.approx(0.06 / 252)
