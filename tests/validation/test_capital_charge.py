import math

import numpy as np
import pytest
from arch.univariate import backtest
from scipy import stats

from portopt.validation import capital, relative_limit_breaches, traffic_light

ROOT = math.sqrt(10)


@pytest.fixture
def history():
    """VaR of 2% with one day at 20%, and an exception on each of days 100, 110, ..., 200."""
    returns, var = np.zeros(500), np.full(500, 0.02)
    returns[100:201:10] = -0.03
    returns[50] = -0.02
    var[300] = 0.2
    return returns, var


@pytest.mark.parametrize(
    ("day", "exceptions", "zone", "frtb", "one_day"),
    [
        (59, 0, "green", 1.50, 0.060),
        (140, 4, "green", 1.50, 0.060),
        (141, 5, "yellow", 1.70, 0.068),
        (151, 6, "yellow", 1.76, 0.070),
        (161, 7, "yellow", 1.83, 0.073),
        (171, 8, "yellow", 1.88, 0.075),
        (181, 9, "yellow", 1.92, 0.077),
        (191, 10, "red", 2.00, 0.080),
        (300, 11, "red", 2.00, 0.200),  # the day's own VaR is above 4 x 2.3%
        (350, 11, "red", 2.00, 0.092),
        (359, 10, "red", 2.00, 0.092),
        (360, 10, "red", 2.00, 0.080),  # the 20% has left the average
        (361, 9, "yellow", 1.92, 0.077),
        (411, 4, "green", 1.50, 0.060),
    ],
)
def test_a_worked_case_through_all_three_zones(history, day, exceptions, zone, frtb, one_day):
    found = capital(*history)
    assert (found.exceptions[day], found.zone[day]) == (exceptions, zone)
    assert found.frtb_multiplier[day] == frtb
    assert found.capital[day] == pytest.approx(ROOT * one_day)


def test_a_longer_lookback_remembers_longer(history):
    assert capital(*history, lookback=260).exceptions[[360, 361]].tolist() == [11, 10]


def test_capital_waits_for_sixty_vars(history):
    returns, var = history
    var[:105] = np.nan
    found = capital(returns, var)
    assert np.isnan(found.capital).tolist() == [True] * 164 + [False] * 336
    assert found.exceptions[250] == 10
    assert np.isnan(capital([np.nan], [0.02]).capital).all()


def test_stressed_capital_adds_the_same_charge(history):
    stressed = np.where(np.arange(500) < 100, np.nan, 0.05)
    total = capital(*history, stressed_var=stressed).stressed_capital
    assert np.isnan(total[158])
    assert total[191] == pytest.approx(ROOT * 4 * (0.02 + 0.05))
    assert capital(*history).stressed_capital is None


def test_a_day_needs_neither_its_own_return_nor_later_ones(history):
    returns, var = history
    whole = capital(returns, var).capital
    for day in (140, 190, 300):
        known = capital(np.append(returns[:day], np.nan), var[: day + 1]).capital
        np.testing.assert_array_equal(known, whole[: day + 1])


def test_capital_is_never_negative():
    assert capital(np.full(80, 2e-4), np.full(80, -1e-4)).capital[-1] == 0


@pytest.mark.parametrize("days", [250, 260])
def test_the_basel_table(days):
    zones = [traffic_light(count, days, 1 - 0.99) for count in range(12)]
    assert zones == ["green"] * 5 + ["yellow"] * 5 + ["red"] * 2


@pytest.mark.parametrize(("days", "p"), [(250, 0.01), (250, 0.025), (250, 0.05), (1000, 0.01)])
def test_zones_follow_the_binomial_rule_and_agree_with_arch(days, p):
    for count in range(35):
        probability = stats.binom.cdf(count, days, p)
        zone = "green" if probability < 0.95 else "yellow" if probability < 0.9999 else "red"
        returns = np.where(np.arange(days) < count, -2, 0)
        theirs = backtest.traffic_light(returns, np.ones(days), p, window=days)
        assert traffic_light(count, days, p) == zone == theirs.zone


def test_the_extremes_have_a_zone():
    assert traffic_light(0, 250, 0.0001) == "green"
    assert traffic_light(260, 260, 0.05) == "red"


def test_the_relative_limit_is_twice_the_reference():
    assert relative_limit_breaches([9, 2, 2.1, -1, 1], [np.nan, 1, 1, -1, -1]) == 2


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: capital([np.nan, 0], [1, 1]), "returns is NaN or infinite at row 0"),
        (lambda: capital([0, 0], [1, np.inf]), "var is NaN or infinite at row 1"),
        (lambda: capital([0, 0], [1]), "for 2 days"),
        (lambda: capital([0], [1], lookback=500), "one year's exceptions"),
        (lambda: capital([0], [1], lookback=60), "one year's exceptions"),
        (lambda: capital([0], [1], lookback=0), "whole number"),
        (lambda: traffic_light(5, 4, 0.01), "cannot be 5 exceptions"),
        (lambda: traffic_light(5, 250, 0.99), "tail probability"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
