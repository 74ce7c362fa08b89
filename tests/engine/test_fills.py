import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import stats

import portopt
from portopt.engine._calibration import Calibration

RETURNS = portopt.simulate_market(4, 420)
DAYS = RETURNS.index
CAPPED = {"objective": "max-return", "max_calibrated_var": 0.02}


def backtest(data=RETURNS, start=DAYS[380], **options):
    options.setdefault("model", "ewma-normal")
    return portopt.run_backtest(data, start=start, jobs=1, **options)


def weights_of(result):
    return result.weights.iloc[:, 3:].to_numpy()


def filled_late(targets, returns, lag):
    """Keep a fund in units, whose orders take it to each day's target at that day's prices."""
    prices = np.vstack([np.ones(returns.shape[1]), np.cumprod(1 + returns, axis=0)])[:-1]
    units = (targets / prices)[np.maximum(np.arange(len(targets)) - lag, 0)]
    held, before = units * prices, np.vstack([units[:1], units[:-1]]) * prices
    held, before = (x / x.sum(axis=1, keepdims=True) for x in (held, before))
    return held, np.abs(held - before).sum(axis=1)


@pytest.mark.parametrize(
    ("lag", "options"), [(1, {}), (2, {"rebalance": "weekly"}), (3, {"objective": "min-var"})]
)
def test_the_fund_holds_the_units_that_it_ordered_earlier(lag, options):
    options = options | {"mandate": {"cost_bps": 3, "max_turnover": 0.2}}
    late, returns = backtest(lag=lag, **options), RETURNS.to_numpy()[380:]
    held, turnover = filled_late(weights_of(backtest(**options)), returns, lag)
    np.testing.assert_allclose(weights_of(late), held, atol=1e-12)
    np.testing.assert_allclose(late.daily["return"], (held * returns).sum(axis=1), atol=1e-12)
    np.testing.assert_allclose(late.daily["turnover"], turnover, atol=1e-12)
    np.testing.assert_allclose(late.daily["cost"], 3e-4 * turnover, atol=1e-12)
    assert turnover.any()


def test_equal_weight_is_filled_late_too():
    returns, equal = RETURNS.to_numpy()[380:], backtest(lag=2).equal_weight
    held, turnover = filled_late(np.full(returns.shape, 0.25), returns, 2)
    np.testing.assert_allclose(equal["return"], (held * returns).sum(axis=1), atol=1e-12)
    np.testing.assert_allclose(equal["turnover"], turnover, atol=1e-12)


def test_var_is_that_of_the_portfolio_held():
    result = backtest(model="equal-normal", window=30, lag=1)
    for row, held, var in zip(
        range(380, 420), weights_of(result), result.daily["var"], strict=True
    ):
        past = RETURNS.iloc[row - 30 : row] @ held
        assert var == pytest.approx(stats.norm.ppf(0.99) * past.std() - past.mean())


def test_a_lagged_calibration_does_not_look_ahead():
    changed = RETURNS.copy()
    changed.iloc[400:] *= -3
    first, second = (backtest(x, DAYS[120], lag=2) for x in (RETURNS, changed))
    known, columns = (
        first.daily["date"] <= DAYS[400],
        ["var", "calibrated_var", "turnover", "status"],
    )
    assert first.daily[known]["calibrated_var"].notna().sum() > 20
    assert_frame_equal(first.daily[known][columns], second.daily[known][columns], check_exact=True)
    assert_frame_equal(first.weights[known], second.weights[known], check_exact=True)


def test_what_a_close_shows_is_not_traded_on_before_the_lag_has_passed():
    changed = RETURNS.copy()
    changed.iloc[400] = -0.05  # every asset alike, so that no weight drifts
    flat = changed.copy()
    flat.iloc[400] = 0.0
    first, second = (weights_of(backtest(x, lag=2, **CAPPED)) for x in (changed, flat))
    assert np.flatnonzero(np.abs(first - second).max(axis=1) > 1e-9)[0] + 380 == 403


def test_a_lagged_calibration_is_judged_by_the_multiple_known_when_the_order_was_made():
    random = np.random.default_rng(0)
    losses = random.standard_t(5, 12_000) * np.exp(np.repeat(random.normal(0, 0.4, 1200), 10))
    calibration, multiples = Calibration(0.99, lag=2), []
    for loss in losses:
        multiples.append(calibration.multiple)
        calibration.learn(loss, 1.0)
    assert np.mean(losses[1002:] > multiples[1000:-2]) == pytest.approx(0.01, abs=0.001)


def test_dated_weights_are_held_after_the_lag():
    table = pd.DataFrame(np.eye(4)[:2], DAYS[[380, 390]], RETURNS.columns)
    assert weights_of(backtest(weights=table, lag=2)).argmax(axis=1).tolist() == [0] * 12 + [1] * 28


def test_a_delisted_holding_is_measured_until_its_sale_is_filled():
    returns = RETURNS.copy()
    top = weights_of(backtest(objective="min-var"))[10].argmax()
    returns.iloc[390:, top] = np.nan
    prompt, late = (backtest(returns, objective="min-var", lag=lag) for lag in (0, 2))
    assert (weights_of(late)[:, top] > 0).sum() == (weights_of(prompt)[:, top] > 0).sum() + 2
    assert (late.daily["var"] > 0).all()


@pytest.mark.parametrize("lag", [-1, 1.5, 21])
def test_a_lag_is_a_small_whole_number(lag):
    with pytest.raises(portopt.InputError, match="--lag takes a whole number"):
        portopt.Strategy(lag=lag)
