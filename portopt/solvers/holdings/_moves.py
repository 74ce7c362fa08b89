"""Guesses what each change of a holding or a large issuer would gain, so that few need solving.

The guess is the minimum of a quadratic model of the Lagrangian, in which the other holdings
adjust. Rules that bind, and weights at a bound, act as stiff springs; unlike exact constraints,
those can never conflict. A poor guess costs time, and never a wrong answer.
"""

import math
from typing import TYPE_CHECKING, cast

import numpy as np

from estimators import Array, Index
from portopt._vocabulary import ObjectiveName
from portopt.mandate import LARGE
from portopt.risk import ParametricForecast
from portopt.solvers.holdings._task import RATIOS, Candidate, Task, Tier, elliptical

if TYPE_CHECKING:
    from portopt.solvers.scenario._solver import ScenarioSolver

#: Stands for the asset that a move which only adds does not drop, or the other way round.
NONE = -1
#: Stiffness, against the curvature of risk.
_BUDGET, _RULE, _BOUND = 1e4, 30.0, 10.0
_TIGHT = 1e-8
#: The least gain, as a share of the risk or of the range of returns, that is worth a solve.
_GAIN = 2e-4


def ranked_moves(task: Task, at: Candidate, count: int, wander: bool) -> Index:
    """Return rows of the places in a choice to drop and to add, the most promising first.

    There are up to ``count`` of assets and as many of issuers, in turns. Unless the search is to
    ``wander``, those of issuers all promise a gain.
    """
    held, rules = at.weights.nonzero()[0], task.rules
    model = _Model(task, at, held)
    if not rules.large.any:
        return _of_assets(task, at.weights, held, model, count)
    moves = _of_issuers(task, at.weights, model, count, np.inf if wander else -_GAIN)
    if rules.counts:
        more = _of_assets(task, at.weights, held, model, count)
        turns = np.concatenate((np.arange(len(moves)), np.arange(len(more))))
        moves = np.vstack((moves, more))[turns.argsort(kind="stable")]
    # An issuer that was chosen but stayed small takes up room, which choosing afresh frees.
    return np.vstack(([NONE, NONE], moves))


def _best(changes: Array, drops: Index, adds: Index, count: int, under: float = np.inf) -> Index:
    """``changes`` has a row for each of ``drops``, a column for each of ``adds``, then NONE's."""
    flat = changes.ravel()
    best = flat.argpartition(count)[:count] if count < len(flat) else np.arange(len(flat))
    best = best[flat[best].argsort(kind="stable")]
    rows, columns = np.divmod(best[flat[best] < under], changes.shape[1])
    return np.column_stack((np.append(drops, NONE)[rows], np.append(adds, NONE)[columns]))


def _of_issuers(task: Task, weights: Array, model: "_Model", count: int, under: float) -> Index:
    """Each issuer moves on its own, and pays a price for the room that it takes if large."""
    rules, issuers = task.rules.large, task.rules.large.issuers
    totals, large = issuers.totals(weights), issuers.large(weights)
    rising, falling, curvature = (
        issuers.totals(weights * x) / np.maximum(totals, _TIGHT) for x in model.alone
    )
    room_price, rule_of = np.zeros(len(totals)), np.zeros(len(totals))
    for at, (part, most) in enumerate(rules.parts):
        rule_of[part], own = at, large[part]
        if own.any() and totals[part].dot(own) > most - _TIGHT:
            room_price[part] = max(-rising[part][own].max(), 0.0)
    drops = (large & ~rules.required).nonzero()[0]
    adds = (rules.allowed & ~large & (totals > 0)).nonzero()[0]
    cut = totals - LARGE
    dropped = cut * (curvature * cut / 2 - falling) - room_price * totals
    step = (-(rising + room_price) / np.maximum(curvature, 1e-9)).clip(-cut, rules.ceiling - totals)
    added = step * (rising + curvature * step / 2) + room_price * (totals + step)
    changes = np.append(dropped[drops], 0.0)[:, None] + np.append(added[adds], 0.0)
    changes[:-1, :-1][rule_of[drops, None] != rule_of[adds]] = changes[-1, -1] = np.inf
    return _best(changes, len(weights) + drops, len(weights) + adds, count, under)


def _of_assets(task: Task, weights: Array, held: Index, model: "_Model", count: int) -> Index:
    rules, limits = task.rules, task.limits
    amounts = weights[held]

    # Each holding gives way to a new asset by `yielded`, and resists its own removal by `stiff`.
    inverse = np.linalg.inv(model.hessian[:, held])
    yielded = inverse.dot(model.hessian)
    curvature = np.maximum(model.diagonal - (model.hessian * yielded).sum(axis=0), 1e-9)
    price = model.price - (model.price[held] * model.free).dot(yielded)
    stiff = np.append(1 / inverse.diagonal(), 0.0)[:, None]
    yielded, gone = np.vstack((yielded, 0 * price)), np.append(amounts, 0.0)[:, None]
    added = (stiff * yielded * gone - price) / (curvature + stiff * yielded**2)
    added = added.clip(rules.floor, rules.ceiling)
    swaps = added * (price + curvature * added / 2) + stiff * (gone - added * yielded) ** 2 / 2
    changes = np.hstack((swaps, stiff * gone**2 / 2))  # the last row and column are NONE
    changes[:-1] += model.removal[:, None]

    changes[:, :-1][(added <= 0) | ~rules.allowed | (weights > 0)] = np.inf
    changes[:-1][rules.required[held]] = changes[-1, -1] = np.inf
    changes[:-1, -1][amounts > rules.floor[held] + _TIGHT] = np.inf
    if rules.held(weights).sum() >= rules.most:
        changes[-1] = np.inf
    if limits.held is not None:  # selling out can take more turnover than there is
        sales = np.append(limits.held[held], 0.0)[:, None] + limits.held[weights == 0].sum()
        sales = sales - np.append(limits.held, 0.0)
        turnover = limits.row_upper[limits.rows[:, limits.assets :].min(axis=1) >= 1]
        changes[2 * sales + 1 - limits.held.sum() > turnover.min(initial=np.inf) + 1e-9] = np.inf
    return _best(changes, held, np.arange(len(weights)), count)


class _Model:
    """The Lagrangian near a portfolio that holds K assets, in units of its risk.

    Attributes
    ----------
    price : ndarray, shape (N,)
        The gradient.
    hessian : ndarray, shape (K, N)
        The holdings' rows of the curvature, springs included; ``diagonal`` (N,) is its diagonal.
    free : ndarray of bool, shape (K,)
        The holdings that rest on no bound.
    removal : ndarray, shape (K,)
        What selling a whole holding changes, beyond the quadratic terms.
    alone : tuple of ndarray, shape (N,)
        Each weight's slope upwards and downwards, and its curvature, without springs.
    """

    def __init__(self, task: Task, at: Candidate, held: Index) -> None:
        weights, limits, rules, n = at.weights, task.limits, task.rules, task.limits.assets
        normal = elliptical(task.whole).forecast
        covariance, variances = normal.matrix.rows(held), normal.matrix.diagonal()
        exposure = weights[held].dot(covariance)
        deviation = math.sqrt(max(exposure.dot(weights), 1e-6 * variances.mean(), 1e-24))
        exposure /= deviation
        slope, multiplier = _slope(task, weights, held, exposure)
        unit = multiplier * deviation
        risk_weight, linear = _objective(task, at, unit)

        x = limits.lift(weights)
        rows, ends = limits.one_sided
        rows = np.vstack((limits.rows[:1], rows[rows.dot(x) > ends - _TIGHT]))
        capped = at.tier == Tier.SOUND and task.cap is not None
        if capped := capped and task.whole.var(weights) > (task.cap or 0.0) - 1e-3 * unit:
            rows = np.vstack((rows, limits.pad(slope / unit)))
        self.free = ((weights > rules.floor + _TIGHT) & (weights < rules.ceiling - _TIGHT))[held]
        if rules.large.any:
            issuers = rules.large.issuers
            self.free &= issuers.by_asset(issuers.totals(weights) < LARGE - _TIGHT, 1)[held] > 0
        signed, gradient = rows[:, :n], linear[:n] + risk_weight * slope / unit
        if limits.held is not None:
            change = weights - limits.held
            side = np.where(np.abs(change) > _TIGHT, np.sign(change), weights == 0)
            self.free &= side[held] != 0
            signed, gradient = signed + side * rows[:, n:], gradient + side * linear[n:]

        # The multipliers make the free holdings' prices zero. The others only break ties.
        trust = np.where(self.free, 1.0, 1e-3)
        basis = signed[:, held] * trust
        normal_equations = basis.dot(basis.T) + 1e-10 * np.eye(len(basis))
        multipliers = np.linalg.solve(normal_equations, basis.dot(-gradient[held] * trust))
        self.price = gradient + multipliers.dot(signed)
        risk_weight = max(risk_weight + (multipliers[-1] if capped else 0.0), 1e-2)

        scale = risk_weight / deviation**2
        typical = scale * variances[held].mean() + 1e-9
        springs = signed * (typical * np.append(_BUDGET, np.full(len(rows) - 1, _RULE)))[:, None]
        self.hessian = scale * (covariance - np.outer(exposure[held], exposure))
        self.hessian += springs[:, held].T.dot(signed)
        self.diagonal = scale * (variances - exposure**2) + (springs * signed).sum(axis=0)
        resting = typical * np.where(self.free, 1e-6, _BOUND)
        self.hessian[np.arange(len(held)), held] += resting
        amounts = weights[held]
        self.removal = -amounts * (self.price[held] * ~self.free + resting * amounts / 2)
        # The other holdings hedge about half of a change in one.
        curvature = scale * (variances - exposure**2) / 2
        self.alone = self.price, self.price, curvature
        if limits.held is not None:  # a sale that crosses what is held changes sides on the way
            fee = np.maximum(linear[n:] + multipliers.dot(rows[:, n:]), 0.0)
            self.removal += (fee * (limits.held - np.abs(change) + side * weights))[held]
            self.alone = self.price + (1 - side) * fee, self.price - (1 + side) * fee, curvature


def _objective(task: Task, at: Candidate, unit: float) -> tuple[float, Array]:
    """Return a and c such that what ranks ``at`` moves like ``a * risk / unit + c @ x``."""
    if at.tier == Tier.OVER_CAP:
        return 1.0, np.zeros(task.limits.size)
    if at.tier == Tier.NO_EXCESS or task.objective == ObjectiveName.MAX_RETURN:
        return 0.0, task.excess / -(np.ptp(task.excess[: task.limits.assets]) or 1.0)
    if task.objective in RATIOS:
        return 1.0, task.excess * (-at.value / unit)
    return 1.0, task.limits.cost_penalty / unit


def _slope(task: Task, weights: Array, held: Index, exposure: Array) -> tuple[Array, float]:
    """Return the gradient of risk, and about how many deviations of the portfolio that risk is."""
    forecast, goal, objective = task.whole.forecast, task.whole.goal, task.objective
    normal = elliptical(task.whole).forecast
    multiplier = max(normal.multipliers(goal.confidence)[objective == ObjectiveName.MIN_CVAR], 0.1)
    if isinstance(forecast, ParametricForecast):
        if objective == ObjectiveName.MAX_OMEGA:
            return exposure, 1.0
        return multiplier * exposure - (0.0 if goal.from_mean else forecast.mean), multiplier
    sampled = cast("ScenarioSolver", task.whole)
    losses = sampled.losses[:, held].dot(weights[held])
    if objective == ObjectiveName.MAX_OMEGA:
        short = forecast.scenarios[:, held].dot(weights[held]) < goal.risk_free
        return short.dot(forecast.scenarios) / -len(short), 0.4
    # The optimum leans on about one scenario for each holding, at the edge of the tail.
    k, spread = sampled.k, len(held) + sampled.k // 4
    first = 0 if objective == ObjectiveName.MIN_CVAR else k - k // 4
    last = min(k + spread, len(losses) - 1)
    edge = np.argpartition(-losses, (first, last))[first : last + 1]
    # So few scenarios give a noisy slope, which the normal distribution's steadies.
    smooth = multiplier * exposure - (0.0 if goal.from_mean else forecast.mean)
    return (sampled.losses[edge].mean(axis=0) + smooth) / 2, multiplier
