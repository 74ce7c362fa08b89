import numpy as np
import pytest

from portopt.validation import performance

pytestmark = pytest.mark.filterwarnings("error")


def costless(returns, periods=252):
    return performance(returns, *np.zeros((3, len(returns))), periods)


def test_a_worked_case():
    found = performance([0.2, -0.1], [0.0, 0.1], [1.0, 0.5], [0.01, 0.01], 2)
    assert found == pytest.approx(
        {
            "annual_return": 0.08,
            "annual_volatility": 0.3,
            "sharpe": 0.08 / 0.3,
            "max_drawdown": 0.1,
            "net_annual_return": 1.2 * 0.81 - 1,
            "net_annual_volatility": 0.39,
            "net_sharpe": -0.01 / 0.39,
            "net_max_drawdown": 0.19,
            "annual_turnover": 1.5,
            "annual_cost": 0.1,
        }
    )


def test_drawdown_counts_from_the_start():
    assert costless([-0.1, -0.1, 0.5])["max_drawdown"] == pytest.approx(0.19)


def test_a_total_loss_is_final():
    found = costless([0.1, -1.0, 0.5])
    assert (found["annual_return"], found["max_drawdown"]) == (-1, 1)


def test_what_cannot_be_measured_is_none():
    prices = 1.0001 ** np.arange(300)
    assert costless(prices[1:] / prices[:-1] - 1)["sharpe"] is None
    assert costless([0.01])["annual_volatility"] is None
    assert costless([99.0])["annual_return"] is None


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="no returns"):
        costless([])
    with pytest.raises(ValueError, match="periods_per_year"):
        costless([0.01], periods=0)
    with pytest.raises(ValueError, match="costs must hold one value a day"):
        performance([0.01, 0.02], [0.0], [0, 0], [0, 0], 252)
