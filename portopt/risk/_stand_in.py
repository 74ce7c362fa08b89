"""A quicker model for the walk that only calibrates another.

Calibration learns how a strategy's losses compare with its portfolios' recent volatility. That
needs portfolios like the model's own, not the very same ones.
"""

from copy import copy

from portopt.risk._model import RiskModel
from portopt.risk._parametric import ParametricModel
from portopt.risk._scenario import ScenarioModel
from scenarios import CopulaScenarios, MonteCarloScenarios

#: With fewer draws than this beyond VaR, a search would chase their noise.
_TAIL_DRAWS = 40


def stand_in(model: RiskModel, confidence: float) -> tuple[RiskModel, tuple[str, ...]]:
    """Return the model to walk with, which may be ``model``, and a note if it is another."""
    if type(model) is not ScenarioModel or model.tail is not None:
        return model, ()
    source = model.scenarios
    if type(source) is MonteCarloScenarios:
        exact = ParametricModel(
            source.covariance,
            distribution=source.distribution,
            dof=source.dof,
            mean=model.mean,
            refit=model.refit,
        )
        return exact, ("Those days used the distribution itself in place of draws from it.",)
    draws = round(_TAIL_DRAWS / (1 - confidence))
    if type(source) is CopulaScenarios and draws < source.draws:
        smaller = copy(model).set_params(scenarios=copy(source).set_params(draws=draws))
        return smaller, (f"Those days used {draws:,} draws in place of {source.draws:,}.",)
    return model, ()
