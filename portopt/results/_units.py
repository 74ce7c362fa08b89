"""The unit of each column in the results' tables.

A name means the same in every table, so it is stated once. A new column of figures must be added
here; a test fails until it is. Whole numbers, flags and text need no unit.
"""

from collections.abc import Sequence
from enum import Enum, auto


class Unit(Enum):
    DATE = auto()
    MONEY = auto()
    #: A share of the portfolio.
    WEIGHT = auto()
    #: Any other figure that is read in percent, such as a return or a VaR.
    FRACTION = auto()
    #: A number of shares or other units of an asset.
    QUANTITY = auto()
    #: A ratio, a statistic, a p-value or a price.
    NUMBER = auto()
    #: The unit differs from row to row, as among the limits of a mandate.
    BY_ROW = auto()
    #: A setting, which is shown as it was given.
    AS_GIVEN = auto()


_NAMES = {
    Unit.DATE: """
        as_of date end first last last_date prices_first_date prices_last_date start superseded_at
    """,
    Unit.MONEY: """
        capital_money cash_left current_value expected_return_money expected_shortfall_money
        first_value flow last_value mean_capital_money mean_var_money money order_cost order_value
        target_value trade_value value var_money
    """,
    Unit.WEIGHT: """
        active_weight benchmark_weight current_weight mean_active_weight mean_weight target_weight
        trade_weight weight weight_after
    """,
    Unit.FRACTION: """
        active_return after annual_cost annual_fee_cost annual_impact_cost annual_return
        annual_spread_cost annual_tax_cost annual_turnover annual_volatility before benchmark_return
        best_lower_capital_share budget cap cap_exception_rate cap_used capital confidence
        contribution cost cost_after_trading delivered_return delivered_var drift exception_rate
        expected_return expected_shortfall fee_cost fund_calibrated_var fund_calibrated_var_20_day
        fund_limit fund_net_return fund_return fund_same_close_return fund_unexplained fund_var
        fund_var_20_day impact_cost incremental_var last_calibrated_var last_return last_var
        marginal_var max max_capital max_drawdown max_volume_share mean mean_absolute_error
        mean_capital mean_stressed_capital mean_var min net_annual_return net_annual_volatility
        net_max_drawdown net_return outcome pinball_loss predicted_excess_loss predicted_shortfall
        promised_return promised_var realised_active_var realised_excess_loss realised_quantile
        realised_shortfall realised_var return revised_return risk_free share_delivered share_green
        share_red share_yellow spread_cost std stressed_capital stressed_var tax_cost
        total_fund_net_return total_fund_return total_net_return total_return tracking_error
        turnover turnover_after_trading two_sided_exception_rate upper_bound upper_exception_rate
        var var_after_trading volume_share
    """,
    Unit.QUANTITY: """
        current_units target_units trade_units units
    """,
    Unit.NUMBER: """
        accuracy_dm_p acerbi_szekely_p active_return_per_var binomial_p both_tails_p bound cap_p
        capital_dm_p conditional_coverage_p confidence_set_p days_to_sell delivered_gain
        delivered_high delivered_low duration_p dynamic_quantile_p excess_kurtosis
        expected_exceptions expected_normal exposure frtb_multiplier gain_high gain_low hill_xi
        independence_p information_ratio jarque_bera_p_value jarque_bera_statistic
        kolmogorov_smirnov_p_value kolmogorov_smirnov_statistic kupiec_p ljung_box_p_value
        ljung_box_statistic local_price lower_tail_p net_sharpe p_value pickands_xi pinball_dm_p
        point price prices_first prices_last promised_gain ratio return_per_var scaled_pinball_loss
        sharpe skewness squared_ljung_box_p_value squared_ljung_box_statistic statistic symmetry_p
        t_fit_dof t_fit_location t_fit_scale time_until_first_failure_p upper_tail_p var_multiple
    """,
}
_UNITS = {name: unit for unit, names in _NAMES.items() for name in names.split()}

_OF_LIMITS = dict.fromkeys(("limit", "value", "shadow_price"), Unit.BY_ROW)
_OF_SETTINGS = {"value": Unit.AS_GIVEN}
#: The tables in which a name means something else.
_EXCEPTIONS = {
    "limits": _OF_LIMITS,
    "limits_after_trading": _OF_LIMITS,
    "chosen_limits": _OF_LIMITS,
    "differences": dict.fromkeys(
        ("value", "against_value", "difference", "low", "high"), Unit.BY_ROW
    ),
    "settings": _OF_SETTINGS,
    "changes": _OF_SETTINGS,
    "book_changes": _OF_SETTINGS,
}
#: By a table's name and first column, the column after which come weights, named for the assets.
_BEFORE_WEIGHTS = {
    ("weights", "date"): "confidence",
    ("weights", "as_of"): "date",
    ("frontiers", "model"): "status",
    ("chosen", "as_of"): "cost",
}


def units_of(table: str, columns: Sequence[str]) -> list[Unit | None]:
    """Return each column's unit by position, as an asset may share its name with another column.

    A calibrated figure has the unit of the model's own.
    """
    last = _BEFORE_WEIGHTS.get((table, columns[0])) if columns else None
    own = columns if last is None else columns[: columns.index(last) + 1]
    units = _UNITS | _EXCEPTIONS.get(table, {})
    stated = [units.get(name.removeprefix("calibrated_")) for name in own]
    return stated + [Unit.WEIGHT] * (len(columns) - len(own))
