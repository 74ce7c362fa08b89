from itertools import product

import numpy as np
import pytest

from tests.orders.funds import random_fund, trades_of


def audit(fund, orders):
    trades, units, prices = trades_of(orders), fund.units.to_numpy(), fund.prices.to_numpy()
    cash, weights, turnover = fund.after(trades[None])
    warned = " ".join(orders.warnings)
    stale, closed = fund.prices.index.isin(fund.stale), (trades == -units) & (units > 0)

    assert (units + trades >= 0).all()
    assert not trades[stale].any()
    assert orders.cash_left == pytest.approx(cash[0], abs=1e-11 * fund.value)
    assert orders.weights == pytest.approx(weights[0], abs=1e-11)
    assert orders.turnover == pytest.approx(max(turnover[0], 0), abs=1e-11)
    if orders.cash_left < fund.buffer * (1 - 1e-12):
        assert closed[~stale & (units > 0)].all()
        assert "cannot be raised" in warned or "cash_buffer" in warned

    lots = fund.each("lot", "lot", 1)
    counts = (trades / np.where(lots > 0, lots, 1))[(lots > 0) & ~closed]
    assert counts == pytest.approx(counts.round(), rel=1e-13, abs=1e-6)
    small = (trades != 0) & (np.abs(trades) * prices < fund.rules.get("min_trade", 0) * (1 - 1e-9))
    assert closed[small].all()
    assert small.any() == any("min_trade" in str(note) for note in orders.notes)

    def broken(tolerance):
        rules = fund.worse_than_allowed(trades[None], tolerance)
        return {key for key, rows in rules.items() if rows[0]}

    assert broken(1e-7) <= set(orders.broken) - {"cash", "cash_buffer"} <= broken(1e-10)
    assert all(key in warned for key in broken(1e-7))


@pytest.mark.parametrize("seed", range(60))
def test_orders_never_overdraw_oversell_or_break_a_rule_in_silence(seed):
    random = np.random.default_rng(seed)
    fund = random_fund(random, random.integers(2, 20), 10 ** random.uniform(4, 10))
    audit(fund, fund.orders())


def every_order(fund):
    """List all the trades that lots and min_trade allow, without buying what the target lacks."""
    options = []
    counts = "max_assets" in fund.rules or "min_position" in fund.rules
    lots, least = fund.each("lot", "lot", 1), fund.rules.get("min_trade", 0)
    for price, units, wanted, lot in zip(fund.prices, fund.units, fund.target, lots, strict=True):
        most = (fund.invested / price - units) // lot if wanted else 0
        trades = {*(lot * np.arange(-(units // lot), max(most, 0) + 1)), -units}
        exempt = {0, -units} if counts and not wanted else {0}
        options.append([x for x in trades if x in exempt or abs(x) * price >= least])
    return options


def enumerated(seed):
    """Return a fund with few orders, and the least distance of those that keep its rules."""
    random = np.random.default_rng(seed)
    while True:
        fund = random_fund(random, random.integers(2, 5), random.uniform(500, 4000), extras=False)
        options = every_order(fund)
        if np.prod([len(each) for each in options]) < 50_000:
            break
    trades = np.array(list(product(*options)))
    cash, weights, _ = fund.after(trades)
    broken = np.any(list(fund.worse_than_allowed(trades, 1e-9).values()), axis=0)
    distances = np.abs(weights - fund.target.to_numpy()).sum(axis=1)
    return fund, distances[(cash >= fund.buffer - 1e-9) & ~broken].min(initial=np.inf)


@pytest.mark.parametrize("seed", range(40))
def test_no_other_order_keeps_the_rules_and_comes_nearer(seed):
    fund, nearest = enumerated(seed)
    orders = fund.orders()
    audit(fund, orders)
    assert bool(orders.broken) == (nearest == np.inf)
    # The orders aim at the target less their costs, and prefer smaller trades by a thousandth.
    distance = np.abs(orders.weights - fund.target).sum()
    assert distance <= nearest + 2 * orders.cost + 1e-3


@pytest.mark.parametrize("seed", range(8))
def test_a_cap_on_historical_var_holds_though_it_is_not_convex(seed):
    random = np.random.default_rng(seed)
    fund = random_fund(random, 8, 2e4, extras=False)
    returns = random.multivariate_normal(np.zeros(8), fund.covariance, 500)

    def var(weights):
        losses = -returns[np.argsort(returns @ weights)[24]]
        return losses @ weights, losses

    fund.var, fund.rules = var, {"max_var": var(fund.target.to_numpy())[0], "lot": 5}
    orders = fund.orders()
    assert var(orders.weights)[0] <= fund.rules["max_var"] + 1e-8
    assert orders.weights.sum() > 0.8
