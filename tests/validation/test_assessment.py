import json
from dataclasses import asdict

import numpy as np
import pytest
from arch.univariate import backtest
from scipy import optimize, stats

from portopt.validation import TEST_MEANINGS, assess

pytestmark = pytest.mark.filterwarnings("error")


def record(days, rows):
    """Returns and a VaR of 2% that is exceeded on these rows."""
    returns = np.zeros(days)
    returns[rows] = -0.03
    return returns, np.full(days, 0.02)


@pytest.fixture
def noisy():
    generator = np.random.default_rng(0)
    return generator.normal(0, 0.01, 800), generator.uniform(0.012, 0.02, 800)


@pytest.mark.parametrize(
    ("days", "exceptions", "p", "printed"),
    [
        (560, 1, 0.001, "0.59671"),
        (560, 7, 0.005, "0.0347"),
        (560, 18, 0.025, "0.2994"),
        (564, 8, 0.01, "0.34741"),
        (1510, 68, 0.05, "0.368"),
        (1509, 28, 0.01, "0.003"),
        (1509, 11, 0.01, "0.266"),
    ],
)
def test_published_kupiec_p_values(days, exceptions, p, printed):
    found = assess(*record(days, slice(exceptions)), 1 - p).tests["kupiec"].p_value
    assert f"{found:.{len(printed) - 2}f}" == printed


def test_the_mathworks_example():
    starts = 57 + 15 * np.arange(53)
    tests = assess(*record(1043, [*starts, *(starts[:4] + 1)]), 0.95).tests
    names = ("kupiec", "independence", "conditional_coverage", "time_until_first_failure")
    printed = [f"{tests[name].statistic:.5g}" for name in names]
    assert printed == ["0.46147", "0.25866", "0.72013", "1.7354"]


def test_the_basic_tests_agree_with_arch(noisy):
    tests = assess(*noisy, 0.95).tests
    for name, theirs in {
        "kupiec": backtest.kupiec_pof(*noisy, 0.05),
        "independence": backtest.christoffersen_independence(*noisy),
        "conditional_coverage": backtest.christoffersen_conditional_coverage(*noisy, 0.05),
    }.items():
        assert (tests[name].statistic, tests[name].p_value) == pytest.approx(
            (theirs.stat, theirs.pval)
        )


@pytest.mark.parametrize("first", [1, 2, 19, 20, 21, 58, 200])
def test_the_first_failure_p_value_sums_the_days_as_extreme(first):
    days = np.arange(1, 2000)
    ratio = stats.geom.logpmf(days, 1 / days) - stats.geom.logpmf(days, 0.05)
    exact = stats.geom.pmf(days, 0.05)[ratio >= ratio[first - 1]].sum()
    found = assess(*record(200, [first - 1]), 0.95).tests["time_until_first_failure"]
    assert found.p_value == pytest.approx(exact)


@pytest.mark.parametrize("rows", [[7, 8, 10, 90, 95, 260], [0, 40, 70, 130, 200, 299]])
def test_the_duration_statistic_is_the_censored_weibull_likelihood_ratio(rows):
    censored = [wait for wait in (rows[0] and rows[0] + 1, 299 - rows[-1]) if wait]

    def cost(shape, log_scale):
        weibull = stats.weibull_min(shape, scale=np.exp(log_scale))
        return -weibull.logpdf(np.diff(rows)).sum() - weibull.logsf(censored).sum()

    free = optimize.minimize(lambda x: cost(np.exp(x[0]), x[1]), [0, 4]).fun
    memoryless = optimize.minimize(lambda x: cost(1, x[0]), [4]).fun
    found = assess(*record(300, rows), 0.99).tests["duration"]
    assert found.statistic == pytest.approx(2 * (memoryless - free), abs=1e-6)


def test_the_dynamic_quantile_statistic_is_a_regressions_explained_sum(noisy):
    returns, var = noisy
    hits = (-returns > var) - 0.05
    design = np.column_stack([np.ones(796), var[4:], *(hits[4 - i : -i] for i in range(1, 5))])
    fitted = design @ np.linalg.lstsq(design, hits[4:])[0]
    found = assess(returns, var, 0.95).tests["dynamic_quantile"]
    assert found.statistic == pytest.approx(fitted @ fitted / (0.05 * 0.95))


def test_figures_of_a_worked_case():
    returns = [-0.05, 0.01, -0.02, 0.0, -0.03, 0.02, 0.0, 0.0, 0.0, 0.0]
    found = assess(returns, [0.02] * 10, 0.9, expected_shortfall=[0.025] * 10)
    expected = {
        "observations": 10,
        "exceptions": 2,
        "expected_exceptions": 1,
        "exception_rate": 0.2,
        "mean_var": 0.02,
        "realised_quantile": 0.03,
        "mean_absolute_error": 0.021,
        "pinball_loss": (0.9 * 0.04 + 0.1 * 0.17) / 10,
        "predicted_shortfall": 0.025,
        "realised_shortfall": 0.04,
        "predicted_excess_loss": 0.005,
        "realised_excess_loss": 0.02,
    }
    assert {name: found.figures[name] for name in expected} == pytest.approx(expected)
    assert found.tests["acerbi_szekely"].statistic == pytest.approx(1 - 0.08 / 0.025)


def test_the_zone_counts_the_last_day_and_that_days_capital_does_not():
    returns, var = record(400, [10, 150, 200, 250, 300, 399])
    var[20:23] = [0.0447, 0.0448, 0.05]
    figures = assess(returns, var, 0.99, stressed_var=2 * var).figures
    assert (figures["recent_exceptions"], figures["zone"]) == (5, "yellow")
    assert (figures["frtb_multiplier"], figures["ucits_report"]) == (1.7, True)
    assert (figures["share_green"], figures["fund_limit_breaches"]) == (1, 2)
    assert figures["capital"] == pytest.approx(np.sqrt(10) * 0.06)
    assert figures["mean_stressed_capital"] == pytest.approx(3 * figures["mean_capital"])


@pytest.mark.parametrize(("confidence", "limit"), [(0.99, 12), (0.975, 30)])
def test_one_confidence_can_fail_the_frtb_desk_test_but_not_pass_it(confidence, limit):
    for count in (limit, limit + 1):
        figures = assess(*record(250, slice(count)), confidence).figures
        assert figures["frtb_desk_pass"] is (None if count == limit else False)


@pytest.mark.parametrize(
    ("days", "options", "note"),
    [
        (300, {"confidence": 0.95}, "at 99% only"),
        (300, {"confidence": 0.99, "daily": False}, "daily data only"),
        (300, {"confidence": 0.99, "lookback": 500}, "at most 260 days"),
        (59, {"confidence": 0.99}, "needs 60 days"),
    ],
)
def test_missing_capital_is_explained(days, options, note):
    found = assess(*record(days, [5]), **options)
    assert found.figures["capital"] is None
    assert any(note in sentence and "Capital" in sentence for sentence in found.notes)


@pytest.mark.parametrize("level", [0.02, 0.0, -0.001])
@pytest.mark.parametrize(
    ("days", "rows"),
    [
        (1, []),
        (1, [0]),
        (2, [1]),
        (20, [0, 1, 2]),
        (300, []),
        (300, slice(None)),
        (300, slice(1, None)),
        (300, slice(None, None, 2)),
        (30_000, slice(None, None, 100)),
    ],
)
def test_every_record_gives_an_answer_or_a_reason(days, rows, level):
    returns, var = record(days, rows)
    found = assess(
        returns + 0.01, var * 0 + level / 2, 0.99, expected_shortfall=var * 0 + level / 4
    )
    outcomes = {name: asdict(outcome) for name, outcome in found.tests.items()}
    assert json.loads(json.dumps([found.figures, outcomes], allow_nan=False))[0] == found.figures
    assert found.tests.keys() == TEST_MEANINGS.keys()
    for outcome in found.tests.values():
        assert outcome.reason if outcome.p_value is None else 0 <= outcome.p_value <= 1


def test_shortfall_that_cannot_be_tested_is_explained(noisy):
    returns, var = noisy
    below = assess(returns, var, 0.95, expected_shortfall=0.9 * var)
    assert "below VaR" in below.tests["acerbi_szekely"].reason
    var[:10] = -0.002
    partly = assess(returns, var, 0.95, expected_shortfall=var + 0.001)
    assert partly.tests["acerbi_szekely"].p_value < 1
    assert any("10 of 800" in note for note in partly.notes)


def test_days_without_a_var_or_a_return_are_left_out_and_noted(noisy):
    returns, var = noisy
    inner = assess(returns[100:-1], var[100:-1], 0.99)
    var[:100], returns[-1] = np.nan, np.nan
    found = assess(returns, var, 0.99)
    assert found.tests == inner.tests
    assert found.capital.capital.shape == (800,)
    assert "101 of 800" in found.notes[0]


def test_a_missing_var_is_an_exception_and_has_no_size():
    returns, var = np.zeros(400), np.full(400, 0.02)
    returns[[150, 300]] = -0.03
    var[:50] = var[298:303] = var[-1] = np.nan
    found = assess(returns, var, 0.99, expected_shortfall=1.2 * var)
    figures = found.figures
    assert (figures["observations"], figures["exceptions"], figures["zone"]) == (350, 7, "yellow")
    assert found.tests["binomial"].statistic == 7
    assert found.tests["independence"].p_value < 0.001
    assert (figures["mean_var"], figures["realised_shortfall"]) == pytest.approx((0.02, 0.03))
    # Six exceptions come before the last day, which is charged on the VaR of the day before.
    assert figures["capital"] == pytest.approx(np.sqrt(10) * 3.5 * 0.02)
    assert any("count as exceptions" in note and "6 of 350" in note for note in found.notes)


def test_tests_depend_on_the_seed_alone_and_not_on_the_unit(noisy):
    def p_values(unit, seed):
        returns, var = unit * np.array(noisy)
        tests = assess(returns, var, 0.95, expected_shortfall=1.3 * var, seed=seed).tests
        return [outcome.p_value for outcome in tests.values()]

    assert p_values(100, 0) == p_values(1, 0) != p_values(1, 1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: assess([0], [1], 99), "Confidence must be"),
        (lambda: assess([], [], 0.99), "nothing to assess"),
        (lambda: assess([0], [np.nan], 0.99), "nothing to assess"),
        (lambda: assess([0, 0], [1, np.inf], 0.99), "infinite at row 1"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
