"""Splits a comparison into tasks, shows their progress, and keeps one's failure from the rest."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

from portopt._errors import PortoptError
from portopt.engine import Plan, WorkerError, cores, spread
from portopt.risk import ParametricModel
from portopt.strategy import Request

T = TypeVar("T")


def for_each_plan(
    plans: Sequence[Plan],
    work: Callable[..., Sequence[T]],
    request: Request,
    *,
    steps: int,
    light: bool,
    description: str,
) -> tuple[dict[int, T], dict[str, str]]:
    """Call ``work(some_plans, tick=...)`` on plans that share a forecast; it answers for each.

    Return the results by the plans' positions, and the failures. A plan takes ``steps``. Work that
    is ``light`` takes less time than starting processes, so it stays here unless the request says
    otherwise. If everything fails, the first failure is raised.
    """
    workers = 1 if light and request.jobs is None else cores(request.jobs)
    groups = _groups(plans, together=workers == 1 and request.scheduler is None)
    here = request.scheduler is None and min(workers, len(groups)) == 1
    outcomes: dict[int, Any] = {}
    with progress_bar(request.progress, description, steps * len(plans)) as tick:
        tasks = [
            partial(work, [plans[at] for at in group], tick=tick if here else None)
            for group in groups
        ]
        for position, outcome in spread(tasks, workers, request.scheduler):
            group = groups[position]
            if not isinstance(outcome, Exception):
                outcomes |= zip(group, outcome, strict=True)
            elif len(group) == 1 or isinstance(outcome, WorkerError):
                outcomes |= dict.fromkeys(group, outcome)
            else:  # one plan may be at fault, as under a cap that only it cannot meet
                alone = [partial(work, [plans[at]], tick=None) for at in group]
                for at, result in spread(alone, 1, None):
                    outcomes[group[at]] = result if isinstance(result, Exception) else result[0]
            if tick is not None and not here:
                tick(steps * len(group))
    done = {at: x for at, x in sorted(outcomes.items()) if not isinstance(x, Exception)}
    if not done:
        raise outcomes[0]
    failures = {
        f"{plans[at].label} at {100 * plans[at].goal.confidence:g}%": (
            str(x) if isinstance(x, PortoptError) else f"a fault of portopt's: {x!r}"
        )
        for at, x in sorted(outcomes.items())
        if at not in done
    }
    return done, failures


def _groups(plans: Sequence[Plan], together: bool) -> list[list[int]]:
    """Gather the plans that share a fit, slowest first.

    A scenario model's time goes to each search, so its confidences get a core each if there are
    cores.
    """
    if len(plans) == 1:
        return [[0]]
    groups: dict[Any, list[int]] = {}
    for at, plan in sorted(enumerate(plans), key=lambda item: not is_searched(item[1])):
        level = plan.goal.confidence if is_searched(plan) and not together else None
        groups.setdefault((plan.forecast_key, level), []).append(at)
    return list(groups.values())


def is_light(plans: Sequence[Plan], days: int) -> bool:
    """Whether walking the plans forward takes less time than starting processes."""
    slow = any(is_searched(plan) or plan.calibrated_cap is not None for plan in plans)
    return days * sum(len(plan.panel.assets) for plan in plans) < (4_000 if slow else 40_000)


def is_searched(plan: Plan) -> bool:
    """Whether the plan optimises a scenario model, which costs far more than a parametric one."""
    return plan.objective.optimises and not isinstance(plan.model, ParametricModel)


@contextmanager
def progress_bar(
    shown: bool | None, description: str, total: int
) -> Iterator[Callable[[int], None] | None]:
    """Yield a function that counts steps done. With None, only a terminal gets a bar."""
    if not (sys.stderr.isatty() if shown is None else shown):
        yield None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(description, total=total)
        yield lambda steps: bar.advance(task, steps)
