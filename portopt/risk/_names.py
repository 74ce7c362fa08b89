"""The table of model names, and the ``name:key=value,...`` spelling of their settings."""

from collections.abc import Callable
from functools import partial
from typing import Any

import scenarios
from estimators import covariance, settings_of, tails
from estimators.mean import EWMAMean, PriorMean
from portopt._errors import InputError, suggest
from portopt.risk._model import RiskModel
from portopt.risk._parametric import ParametricModel
from portopt.risk._scenario import ScenarioModel


class _Settings:
    """Hands each part of a model the settings that its constructor takes."""

    def __init__(self, chosen: dict[str, Any], seed: int) -> None:
        self.chosen = chosen
        self.known: list[str] = []
        self._seed = seed

    def take(self, key: str, default: Any) -> Any:
        self.known.append(key)
        return self.chosen.get(key, default)

    def build(self, part: type, **fixed: Any) -> Any:
        for key, default in settings_of(part).items():
            if key not in fixed:
                fixed[key] = self.take(key, self._seed if key == "seed" else default)
        return part(**fixed)


COVARIANCES = {
    "equal": covariance.EqualCovariance,
    "ewma": covariance.EWMACovariance,
    "bekk": covariance.BEKKCovariance,
    "dcc": covariance.DCCCovariance,
    "shrunk": covariance.ShrunkCovariance,
    "robust": covariance.RobustCovariance,
    "factor": covariance.FactorCovariance,
    "single-index": covariance.SingleIndexCovariance,
    "realized": covariance.RealizedCovariance,
}


def _parametric(estimator: type, law: str, settings: _Settings) -> RiskModel:
    robust = estimator in (covariance.RobustCovariance, covariance.FactorCovariance)
    mean = settings.take("mean", "prior" if robust else "sample")
    return settings.build(
        ParametricModel, covariance=settings.build(estimator), distribution=law, mean=mean
    )


def _sampled(generator: type, settings: _Settings) -> RiskModel:
    return settings.build(
        ScenarioModel, scenarios=settings.build(generator), tail=None, bandwidth=None
    )


def _smoothed(settings: _Settings) -> RiskModel:
    width = settings.take("bandwidth", "auto")
    return settings.build(ScenarioModel, scenarios=None, tail=None, bandwidth=width)


def _monte_carlo(settings: _Settings) -> RiskModel:
    name = str(settings.take("covariance", "equal"))
    stem, _, law = name.rpartition("-")
    if law in ("normal", "t"):
        name = stem
        settings.chosen.setdefault("distribution", law)
    if name not in COVARIANCES:
        raise InputError(f"Unknown covariance {name!r}. {suggest(name, COVARIANCES)}")
    estimator = settings.build(COVARIANCES[name])
    generator = settings.build(scenarios.MonteCarloScenarios, covariance=estimator)
    return settings.build(ScenarioModel, scenarios=generator, tail=None, bandwidth=None)


def _extreme(tail: type, settings: _Settings) -> RiskModel:
    filtered = settings.take("filter", False)
    if not isinstance(filtered, bool):
        raise InputError(f"filter is true or false; got {filtered!r}.")
    return settings.build(
        ScenarioModel,
        scenarios=settings.build(scenarios.FilteredScenarios) if filtered else None,
        tail=settings.build(tail),
        quantile="order",
        bandwidth=None,
    )


MODELS: dict[str, Callable[[_Settings], RiskModel]] = {
    **{
        f"{name}-{law}": partial(_parametric, estimator, law)
        for name, estimator in COVARIANCES.items()
        for law in ("normal", "t")
    },
    "historical": partial(_sampled, scenarios.HistoricalScenarios),
    "smoothed": _smoothed,
    "filtered": partial(_sampled, scenarios.FilteredScenarios),
    "monte-carlo": _monte_carlo,
    "copula": partial(_sampled, scenarios.CopulaScenarios),
    "evt-hill": partial(_extreme, tails.HillTail),
    "evt-gpd": partial(_extreme, tails.GPDTail),
    "evt-gev": partial(_extreme, tails.GEVTail),
    "cornish-fisher": partial(_extreme, tails.CornishFisherTail),
}


def _value(text: str) -> Any:
    for convert in (int, float):
        try:
            return convert(text)
        except ValueError:
            continue
    return {"true": True, "false": False}.get(text.lower(), text)


def make_model(name: str, *, seed: int = 0) -> RiskModel:
    """Build the model that a name such as ``"ewma-t:decay=0.97,dof=5"`` stands for.

    Parameters
    ----------
    name : str
        A model's name, then optionally a colon and its settings.
    seed : int
        Seed of the model's random draws, where it makes any.
    """
    stem, _, rest = (part.strip() for part in name.partition(":"))
    if stem.lower() not in MODELS:
        raise InputError(f"Unknown model {stem!r}. {suggest(stem, MODELS)}")
    chosen = {}
    for item in filter(None, map(str.strip, rest.split(","))):
        key, _, text = (part.strip() for part in item.partition("="))
        if not text:
            raise InputError(f"In model {name!r}, write {item!r} as key=value, as in decay=0.97.")
        chosen[key.lower()] = text if key.lower() == "index" else _value(text)
    if chosen.get("dof") == "fit":
        del chosen["dof"]
    settings = _Settings(chosen, seed)
    model = MODELS[stem.lower()](settings)
    if model.mean == "ewma":
        model.mean = EWMAMean(settings.take("mean_decay", EWMAMean().decay))
    elif model.mean == "prior":
        model.mean = settings.build(PriorMean)
    for key in chosen:
        if key not in settings.known:
            raise InputError(f"Model {stem} has no setting {key!r}. {suggest(key, settings.known)}")
    model._check()
    return model
