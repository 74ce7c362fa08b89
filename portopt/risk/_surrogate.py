"""A quicker model for the walk-forward that only calibrates another.

Calibration learns how a strategy's losses compare with its portfolios' recent volatility. That
needs portfolios like the model's own, not the very same ones.
"""

from copy import copy

from estimators.covariance import FactorCovariance
from portopt.risk._model import RiskModel
from portopt.risk._parametric import ParametricModel
from portopt.risk._scenario import ScenarioModel
from scenarios import CopulaScenarios, MonteCarloScenarios

#: With fewer draws than this beyond VaR, a search would chase their noise.
_TAIL_DRAWS = 40
#: Beyond this many assets, refits are half of a factor model's time. Its betas and volatilities
#: follow the returns every day without them.
_MANY_ASSETS, _RARE_REFIT = 1000, 250


class _RoughModel(ScenarioModel):
    _rough = True


def surrogate(
    model: RiskModel, confidence: float, assets: int = 0
) -> tuple[RiskModel, tuple[str, ...]]:
    """Return the model to calibrate with, which may be ``model``, and a note if it is another."""
    by_factors = type(model) is ParametricModel and type(model.covariance) is FactorCovariance
    if by_factors and assets > _MANY_ASSETS and model.refit < _RARE_REFIT:
        why = f"Those days had a refit every {_RARE_REFIT} days in place of {model.refit}."
        return copy(model).set_params(refit=_RARE_REFIT), (why,)
    if type(model) is not ScenarioModel:
        return model, ()
    if model.tail is not None:
        return _RoughModel(**model.get_params(deep=False)), ("Those days had a shorter search.",)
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
