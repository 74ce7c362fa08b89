"""Forecasts, the risk models that make them, and the table of model names."""

from portopt.risk._factors import factor_risk, factors_of
from portopt.risk._forecast import (
    Forecast,
    ParametricForecast,
    ScenarioForecast,
    contributions,
    measure,
)
from portopt.risk._horizon import (
    FUND_DAYS,
    NO_RELATIVE_LIMIT,
    absolute_limit,
    daily_cap,
    fund_limit,
    over_horizon,
)
from portopt.risk._lag import mean_lag
from portopt.risk._measures import RiskMeasure, Risks
from portopt.risk._model import RiskModel, Tracker
from portopt.risk._names import make_model
from portopt.risk._parametric import ParametricModel
from portopt.risk._revision import revise
from portopt.risk._rules import Empirical, smoothed_var
from portopt.risk._scenario import ScenarioModel
from portopt.risk._stress import CRISES, held_through, shocked, worst_stretch
from portopt.risk._surrogate import surrogate
from portopt.risk._views import View, check_views, read_views

__all__ = [
    "CRISES",
    "FUND_DAYS",
    "NO_RELATIVE_LIMIT",
    "Empirical",
    "Forecast",
    "ParametricForecast",
    "ParametricModel",
    "RiskMeasure",
    "RiskModel",
    "Risks",
    "ScenarioForecast",
    "ScenarioModel",
    "Tracker",
    "View",
    "absolute_limit",
    "check_views",
    "contributions",
    "daily_cap",
    "factor_risk",
    "factors_of",
    "fund_limit",
    "held_through",
    "make_model",
    "mean_lag",
    "measure",
    "over_horizon",
    "read_views",
    "revise",
    "shocked",
    "smoothed_var",
    "surrogate",
    "worst_stretch",
]
