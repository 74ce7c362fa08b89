import dataclasses
import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest

import portopt
from portopt import ParametricModel, Strategy


def recent(past, days):
    return past.tail(days).cov()


def test_a_strategy_is_a_frozen_checked_value():
    strategy = Strategy(
        confidence="95%", max_var="1.5%", mandate={"max_weight": 0.5}, assets="A, B"
    )
    assert (strategy.confidence, strategy.max_var, strategy.assets) == (0.95, 0.015, ("A", "B"))
    assert strategy.mandate == portopt.Mandate(max_weight=0.5)
    with pytest.raises(dataclasses.FrozenInstanceError):
        strategy.window = 100
    restored = pickle.loads(pickle.dumps(strategy))
    assert len({strategy, restored, dataclasses.replace(strategy, window=100)}) == 2
    assert restored._options().keys() == {"confidence", "max_var", "mandate", "assets"}


def test_changing_a_model_afterwards_does_not_change_the_strategy():
    model = ParametricModel(portopt.EWMACovariance(decay=0.9))
    strategy = Strategy(model=model)
    model.set_params(covariance__decay=0.5)
    assert strategy.model.covariance.decay == 0.9


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"objective": "min-risk"}, "Did you mean 'min-var'"),
        ({"model": "garch"}, "Unknown model"),
        ({"model": ["equal-t", "ewma-t"]}, "one model"),
        ({"window": 3}, "10 or more"),
        ({"max_calibrated_var": 2}, "Write 2%"),
        ({"calibrate": "no"}, "true or false"),
    ],
)
def test_a_bad_option_is_refused_at_once(options, cause):
    with pytest.raises(portopt.InputError, match=cause):
        Strategy(**options)


@pytest.mark.parametrize(
    ("change", "same_fit", "same_trading"),
    [
        ({"model": "ewma-t"}, False, False),
        ({"model": " equal-t:refit=50"}, True, True),
        ({"window": 100}, False, False),
        ({"objective": "min-var"}, True, False),
        ({"mandate": {"max_weight": 0.5}}, True, False),
        ({"mandate": {"lot": 10, "assets": {"A": {"lot": 5}}, "run": {"value": 1}}}, True, True),
        ({"rebalance": "weekly"}, True, False),
        ({"calibrate": False}, True, True),
        ({"risk_free": "3%", "expected_returns": {"A": 1e-4}}, True, True),
    ],
)
def test_the_two_identities(change, same_fit, same_trading):
    before, after = Strategy(), Strategy(**change)
    assert (before.fit_identity == after.fit_identity) == same_fit
    assert (before.trading_identity == after.trading_identity) == same_trading


def test_a_limit_is_the_same_whether_an_option_or_the_mandate_sets_it():
    by_option, by_mandate = Strategy(max_var=0.01), Strategy(mandate={"max_var": 0.01}, max_var=0.5)
    assert by_option.trading_identity == by_mandate.trading_identity


def test_a_users_own_part_is_known_by_its_content_and_not_its_address():
    def identities(part):
        strategy = Strategy(model=ParametricModel(part))
        return strategy.fit_identity, strategy.trading_identity

    assert identities(partial(recent, days=60)) == identities(partial(recent, days=60))
    assert identities(partial(recent, days=60)) != identities(partial(recent, days=90))
    assert identities(lambda past: past.cov()) != identities(lambda past: 2 * past.cov())
    # A new matrix is a new input: it needs a new fit, but is no reason to trade early.
    first, second = (identities(pd.DataFrame([[x]])) for x in (1e-4, 2e-4))
    assert (first[0] != second[0], first[1] == second[1]) == (True, True)


@pytest.mark.parametrize(
    ("name", "in_mandate", "default"),
    [("confidence", 0.95, 0.99), ("calibrate", False, True), ("window", 50, None)],
)
def test_a_copy_that_restores_a_default_overrides_the_mandate(name, in_mandate, default):
    base = Strategy(mandate={"run": {name: in_mandate}})

    def in_force(strategy):
        result = portopt.allocate(portopt.simulate_market(2, 100), strategy=strategy)
        return np.ravel(result.context.settings[name])[0]

    assert in_force(dataclasses.replace(base, **{name: default})) == default
    assert in_force(dataclasses.replace(base, seed=1)) == in_mandate
