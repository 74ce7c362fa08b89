"""Efficient frontiers."""

from collections.abc import Callable
from functools import partial
from typing import Any

from portopt.api import _options as check
from portopt.api._options import Options, with_mandate_defaults
from portopt.api._portfolio import label_day
from portopt.api._study import Study
from portopt.api._tasks import for_each_model, searches
from portopt.api._traced import Traced, cross_measure, trace_model
from portopt.results._allocation import Allocation
from portopt.results._frontiers import Frontier, Frontiers
from portopt.risk._names import COMPARED_MODELS


@with_mandate_defaults
def efficient_frontier(
    data: Any,
    *,
    model: Any = COMPARED_MODELS,
    confidence: Any = 0.99,
    points: int = 50,
    objective: str = "max-ratio",
    min_return: float | str | None = None,
    max_var: float | str | None = None,
    var_from: str = "zero",
    risk_free: Any = None,
    expected_returns: Any = None,
    window: int | None = None,
    min_history: int = 500,
    as_of: Any = None,
    mandate: Any = None,
    holdings: Any = None,
    value: float | None = None,
    horizon: int = 1,
    exact: float | None = None,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
    input: str | None = None,
    percent: bool | None = None,
    assets: Any = None,
    reading: dict[str, Any] | None = None,
    progress: bool | None = None,
) -> Frontiers:
    """Trace the least VaR for each expected return, for each model and confidence.

    Parameters
    ----------
    model : str, model, list, or mapping from label to either
    confidence : float, str or list
    points : int
        Portfolios on each frontier, from the least VaR to the highest feasible return.
    exact : float, optional
        Seconds for each proof: of the minimum-VaR portfolio, and of the chosen one.
    jobs : int, optional
        Processes to use. By default, all cores where the work is worth starting them.
    scheduler : str, optional
        The address of a Dask scheduler to send the work to.

    The other parameters are those of `allocate`.
    """
    study = Study(data, Options.among(locals()))
    return frontiers_of(study, check.whole("points", points, 1, 10_000), jobs, scheduler, progress)


def frontiers_of(
    study: Study, points: int, jobs: int | None, scheduler: str | None, progress: bool | None
) -> Frontiers:
    panel, context, notes = study.panel, study.context(points=points), list(study.notes)
    traced, failures = for_each_model(
        study,
        partial(trace_model, panel=panel, plan=study.plan, points=points),
        steps=1,
        light=len(panel.assets) <= 50 and searches(study) <= 1,
        jobs=jobs,
        scheduler=scheduler,
        progress=progress,
        description="Tracing frontiers",
    )
    as_of, frontiers, short = panel.label(panel.rows - 1), [], []
    for (name, level), result in traced.items():
        label = partial(
            label_day,
            assets=panel.assets,
            context=context,
            as_of=as_of,
            model=name,
            confidence=level,
            risk_free=float(panel.rates[-1]),
            horizon=study.horizon,
            value=study.value,
            _labels=study.labels,
        )
        best = label(
            result.day(0), result.shares[0], notes=(*_outdone(study, result), *study.notes)
        )
        frontiers.append(Frontier(name, level, best, partial(_points, result, label)))
        if (found := len(result.solutions) - 1) < points:
            short.append(f"{name} at {100 * level:g}% has {found}")
    if short and len(panel.assets) > 1:
        notes.append(
            f"Fewer than {points} portfolios were found that no other beats: {'; '.join(short)}."
        )
    return Frontiers(
        as_of=as_of,
        frontiers=tuple(frontiers),
        failures=failures,
        notes=tuple(notes),
        context=context,
        _measure=partial(cross_measure, traced, study.plan, study.horizon),
        _holdings=study.plan.holdings,
    )


def _outdone(study: Study, traced: Traced) -> tuple[str, ...]:
    """Own up if a point beats the chosen portfolio, which stays that of `allocate`."""
    if study.plan.goal.objective != "max-ratio" or traced.solutions[0].status != "best-found":
        return ()
    var, _, gain = traced.shares.sum(axis=1).T
    excess = gain - traced.cost * traced.turnover - study.panel.rates[-1]
    if not (excess * var[0] > (1 + 1e-6) * excess[0] * var).any():
        return ()
    return ("A point on the frontier has a higher ratio, as reported, than the chosen portfolio.",)


def _points(traced: Traced, label: Callable[..., Allocation]) -> tuple[Allocation, ...]:
    return tuple(label(traced.day(at), traced.shares[at]) for at in range(1, len(traced.weights)))
