"""Splits a comparison of models into tasks, and keeps one's failure from costing the rest."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar

from portopt._errors import PortoptError
from portopt.api._progress import progress_bar
from portopt.api._study import Study
from portopt.engine._parallel import cores, spread
from portopt.risk._model import RiskModel
from portopt.risk._parametric import ParametricModel

T = TypeVar("T")


def for_each_model(
    study: Study,
    work: Callable[..., Sequence[T]],
    *,
    steps: int,
    light: bool,
    jobs: int | None,
    scheduler: str | None,
    progress: bool | None,
    description: str,
) -> tuple[dict[tuple[str, float], T], dict[str, str]]:
    """Call ``work(model, confidences=..., tick=...)``, which gives a result for each confidence.

    Return the results by label and confidence, in the order asked for, and the failures. A run
    takes ``steps``. Work that is ``light`` takes less time than starting processes, so it stays
    here unless ``jobs`` says otherwise. If everything fails, the first failure is raised.
    """
    workers = 1 if light and jobs is None else cores(jobs)
    parts = _split(study, together=workers == 1 and scheduler is None)
    here = scheduler is None and min(workers, len(parts)) == 1
    outcomes: dict[tuple[str, float], Any] = {}
    total = steps * len(study.models) * len(study.confidences)
    with progress_bar(progress, description, total) as tick:
        tasks = [
            partial(work, model, confidences=levels, tick=tick if here else None)
            for _, model, levels in parts
        ]
        for at, outcome in spread(tasks, workers, scheduler):
            label, model, levels = parts[at]
            if isinstance(outcome, Exception) and len(levels) > 1:
                # One confidence may be at fault, as under a VaR cap that only it cannot meet.
                alone = [partial(work, model, confidences=[x], tick=None) for x in levels]
                results = [
                    x if isinstance(x, Exception) else x[0] for _, x in spread(alone, 1, None)
                ]
            else:
                results = [outcome] if isinstance(outcome, Exception) else list(outcome)
            outcomes |= {(label, x): result for x, result in zip(levels, results, strict=True)}
            if tick is not None and not here:
                tick(steps * len(levels))
    ordered = {(label, x): outcomes[label, x] for label in study.models for x in study.confidences}
    done = {key: x for key, x in ordered.items() if not isinstance(x, Exception)}
    if not done:
        raise next(iter(ordered.values()))
    failures = {
        f"{label} at {100 * level:g}%": str(x) if isinstance(x, PortoptError) else repr(x)
        for (label, level), x in ordered.items()
        if isinstance(x, Exception)
    }
    return done, failures


def _split(study: Study, together: bool) -> list[tuple[str, RiskModel, list[float]]]:
    """Confidences share a parametric model's fits; a scenario model's time goes to each search."""
    slow, quick = [], []
    for label, model in study.models.items():
        if together or isinstance(model, ParametricModel):
            quick.append((label, model, study.confidences))
        else:
            slow += [(label, model, [level]) for level in study.confidences]
    return slow + quick


def searches(study: Study) -> int:
    """Count the runs of scenario models, which cost far more than parametric ones."""
    slow = sum(not isinstance(model, ParametricModel) for model in study.models.values())
    return slow * len(study.confidences)
