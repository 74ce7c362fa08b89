import numpy as np
import pytest

from portopt import Mandate
from portopt.mandate._compile import compile_mandate
from portopt.mandate._rule import Portfolio
from tests.support import breach, names, position, random_mandate


def test_each_rule_is_reported_with_its_value_and_its_worst_asset():
    mandate = Mandate(
        max_weight=0.4,
        assets={"A0": {"max": 0.45}, "A3": {"min": 0.01}},
        groups={"pair": {"assets": ["A1", "A2"], "max": 0.55}},
        exposures={"beta": {"loadings": {"A0": 2, "A1": -1}, "min": 0}},
        max_assets=2,
        min_position=0.05,
    )
    limits = compile_mandate(mandate, names(4)).limits(Portfolio(np.array([0.45, 0.05, 0.5, 0.0])))
    assert {x.rule: (round(x.value, 9), x.breached, x.binding, x.subject) for x in limits} == {
        "max_weight": (0.5, True, False, "A2"),
        "assets.A0.max": (0.45, False, True, "A0"),
        "assets.A3.min": (0.0, True, False, "A3"),
        "groups.pair.max": (0.55, False, True, "group pair"),
        "exposures.beta.min": (0.85, False, False, "beta"),
        "max_assets": (3, True, False, "assets held"),
        "min_position": (0.05, False, True, "A1"),
    }


def test_the_quick_form_agrees_with_the_full_one_and_with_the_mandates_words():
    random, outcomes = np.random.default_rng(0), set()
    for _ in range(40):
        mandate, held, inside = random_mandate(random, 6, trading=False)
        rulebook, weights = (
            compile_mandate(mandate, names(6)),
            inside + random.random() * (held - inside),
        )
        keys = rulebook.breached(Portfolio(weights))
        assert keys == tuple(
            limit.rule for limit in rulebook.limits(Portfolio(weights)) if limit.breached
        )
        assert bool(keys) == (breach(mandate, weights) > 1e-8)
        outcomes.add(bool(keys))
    assert outcomes == {True, False}


def test_without_a_mandate_there_is_nothing_to_report():
    rulebook, portfolio = compile_mandate(None, names(2)), Portfolio(np.array([1.0, 0.0]))
    assert (rulebook.limits(portfolio), rulebook.breached(portfolio)) == ([], ())


@pytest.mark.parametrize(
    ("held", "sold", "value", "limit"),
    [([0.4, 0.4], 0.0, 0.0, 0.1), ([0.8, 0.4], 0.0, 0.2, 0.1), ([0.3, 0.4], 0.3, 0.6, 0.6)],
)
def test_turnover_is_the_trading_beyond_the_flow(held, sold, value, limit):
    before, halves = position(held, sold=sold), np.array([0.5, 0.5])
    rules = compile_mandate(Mandate(max_turnover=0.1), names(2))
    (found,) = rules.limits(
        Portfolio(halves, before.turnover(halves), rules.least_turnover(before))
    )
    assert (found.value, found.limit) == pytest.approx((value, limit))
    assert found.breached == (value > limit)


def test_an_asset_has_its_own_cost_also_when_it_leaves_the_universe():
    mandate = Mandate(
        cost_bps=10, holding_days=5, assets={"A1": {"cost_bps": 0}, "A3": {"cost_bps": 30}}
    )
    costs = compile_mandate(mandate, names(4)).costs
    np.testing.assert_allclose(costs.rates, [1e-3, 0, 1e-3, 3e-3])
    before = position([0.5, 0.4, 0.0, 0.1]).among(np.arange(4) < 3, costs)
    limits = compile_mandate(mandate, names(3)).constraints(before)
    net = limits.gain(np.zeros(3)) @ limits.lift(np.array([0.3, 0.2, 0.5]))
    assert net == pytest.approx(-(0.2 + 0.5 + 0.3) * 1e-3 / 5)
