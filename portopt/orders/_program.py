"""The choice of units as a mixed-integer program.

Each asset picks one span of the trades that it allows, and a number of lots along that span. The
spans end wherever the distance to the target, a cost or a bound has a kink, so everything is linear
along each. The relaxation of this form is the convex hull of each asset's choices, and leaves all
but a few assets on a trade that is allowed.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from estimators import Array, Index, Mask
from portopt.account import Effect
from portopt.mandate import allowance
from portopt.orders._rules import OrderRules, Row
from portopt.solvers import Program

#: The program counts in basis points, because HiGHS's tolerances are absolute.
_SCALE = 1e4
#: Of trades that are equally near the target, the smaller ones win.
_TRADING = 1e-3
#: What it costs to leave a few units of an asset that the target drops. They could never be sold.
_LEFTOVER = 1e-4
#: To break a rule costs more than any distance, which is at most 2.
_BREAKING = 3.0
#: What a unit of excess costs, in a rule that the target keeps and in one that it breaks.
_EXCESS, _INHERITED_EXCESS = 100.0, 10.0
_OPTIONS = {
    # A limit on nodes, unlike one on time, gives the same orders however busy the machine is.
    "mip_max_nodes": 200,
    # Only a safety net: a program takes some hundredths of a second.
    "time_limit": 10.0,
    "mip_abs_gap": 0.1,
    "mip_rel_gap": 0.0,
    "mip_feasibility_tolerance": 1e-8,
    # On programs this small, these take longer than the search that they would shorten.
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
}


def penalty(excess: Array | float, inherited: Mask | bool) -> Array:
    """Return what it costs to miss rules, in units of distance from the target."""
    charge = np.where(inherited, _INHERITED_EXCESS * excess, _BREAKING + _EXCESS * excess)
    return np.where(np.asarray(excess) > 0, charge, 0.0)


@dataclass(frozen=True, eq=False)
class Choices:
    """Every trade that is allowed, as S spans in the order of their assets.

    Attributes
    ----------
    aim : ndarray, shape (N,)
        The positions that fractional trades would lead to.
    asset, start, step, steps : ndarray, shape (S,)
        A span's trades are ``start + k * step`` for k up to ``steps``, leading away from the aim.
    in_lots : ndarray of bool, shape (S,)
        Whether k must be whole.
    """

    rules: OrderRules
    aim: Array
    asset: Index
    start: Array
    step: Array
    steps: Array
    in_lots: Mask

    @classmethod
    def of(cls, rules: OrderRules, aim: Array) -> "Choices":
        lots = rules.lots
        marks = np.array([aim, *(bound.allowed for bound in rules.bounds)]).T
        spans = [(at, *span) for at, own in enumerate(marks) for span in lots.spans(at, own)]
        asset, low, high = map(np.array, zip(*spans, strict=True))
        lot, unit = lots.lot[asset], lots.unit[asset]
        step = np.where(lot > 0, lot, 1 / (_SCALE * unit))
        steps = np.where(lot > 0, np.round((high - low) / step), (high - low) / step)
        rising = lots.held[asset] + unit * (low + high) / 2 >= aim[asset]
        start, step = np.where(rising, low, high), np.where(rising, step, -step)
        return cls(rules, aim, asset, start, step, steps, lot > 0)

    def around(self, trades: Array, reach: int, divisible: Mask) -> "Choices":
        """Cut each span to the lots within ``reach`` of its trade nearest to ``trades``.

        The ``divisible`` assets keep their whole spans, and may trade fractions along them.
        """
        in_lots = self.in_lots & ~divisible[self.asset]
        centre = np.clip(np.round((trades[self.asset] - self.start) / self.step), 0, self.steps)
        first = np.where(in_lots, np.maximum(centre - reach, 0), 0)
        last = np.where(in_lots, np.minimum(centre + reach, self.steps), self.steps)
        start = self.start + first * self.step
        return replace(self, start=start, steps=last - first, in_lots=in_lots)

    def distance(self, effects: Array, at: Index | slice = slice(None)) -> Array:
        gaps = np.abs(effects[Effect.POSITION] - self.aim[at])
        leftovers = effects[Effect.HELD] * ~self.rules.lots.wanted[at]
        return gaps + _TRADING * effects[Effect.TRADED] + _LEFTOVER * leftovers

    def _along(self, share: float) -> tuple[Array, Array]:
        """Return the effects, and each bound's excess, that share of the way along every span."""
        trades = self.start + share * self.steps * self.step
        effects = self.rules.lots.effects(trades, self.asset)
        excess = [bound.excess(effects[Effect.POSITION], self.asset) for bound in self.rules.bounds]
        return effects, np.reshape(excess, (-1, len(trades)))

    @cached_property
    def lines(self) -> tuple[Array, Array]:
        """The effects, and in a last row the cost, at each span's start and for each step."""
        inherited = np.reshape(
            [bound.inherited[self.asset] for bound in self.rules.bounds], (-1, len(self.asset))
        ).astype(bool)
        # Read inside the span: at its very end a position can close, or a bound be just met.
        points = []
        for share in (0.25, 0.75):
            effects, excess = self._along(share)
            cost = self.distance(effects, self.asset) + penalty(excess, inherited).sum(axis=0)
            points.append(np.vstack((effects, cost)))
        change = 2 * (points[1] - points[0])
        change[Effect.HELD] = 0.0
        start, lots = points[0] - change / 4, self.rules.lots
        if not lots.costs.proportional:
            # The cost of an order is convex, so its chord never counts on cash that is not there.
            fees = lots.costs.fees[self.asset] * ((self.steps > 0) | (self.start != 0))
            ends = (
                np.array([self.start, self.start + self.steps * self.step]) * lots.unit[self.asset]
            )
            first, last = (x + np.maximum(lots.costs.each(x, self.asset), fees) for x in ends)
            start[Effect.SPENT], change[Effect.SPENT] = first, last - first
        return start, change / np.where(self.steps > 0, self.steps, 1.0)

    @cached_property
    def within_bounds(self) -> Mask:
        """The spans that keep their asset's bounds, or all of an asset's if none does."""
        keeps = (self._along(0.5)[1] == 0).all(axis=0)
        return keeps | (np.bincount(self.asset, keeps) == 0)[self.asset]

    def best_of_each(self, cost: Array) -> Index:
        """Return each asset's span of least cost."""
        order = np.lexsort((cost, self.asset))
        return order[np.flatnonzero(np.diff(self.asset[order], prepend=-1))]

    def nearest(self) -> Array:
        """Return the trades that are best for each asset alone."""
        return self.start[self.best_of_each(self.lines[0][-1])]

    def allowed_near(self, trades: Array, side: int = 0) -> Array:
        """Return the allowed trades nearest to ``trades``: if possible on that ``side`` of them."""
        lots, wanted = self.rules.lots, trades[self.asset]
        count = (wanted - self.start) / self.step
        whole = np.round(count)
        if side:
            direction = side * np.sign(self.step)
            whole = direction * np.ceil(direction * count - 1e-7)
        count = np.where(self.in_lots, whole, count)
        found = self.start + np.clip(count, 0, self.steps) * self.step
        gap = (found - wanted) * lots.unit[self.asset]
        return found[self.best_of_each(np.abs(gap) + (side * gap < -1e-11))]


def solve(
    choices: Choices, rows: list[Row], base: Array, free: Mask, *, strict: bool, whole: bool
) -> Array | None:
    """Choose the trades of the ``free`` assets, with the others' as in ``base``, or return None.

    Unless ``strict``, rules may be broken at a price; the cash never may. Unless ``whole``, this
    is the relaxation, whose trades may lie between those that are allowed.
    """
    lots = choices.rules.lots
    used = np.flatnonzero(free[choices.asset] & (choices.within_bounds | (not strict)))
    asset, steps = choices.asset[used], choices.steps[used]
    long = np.flatnonzero(steps > 0)
    at_start, per_step = (line[:, used] for line in choices.lines)
    # Counting from the base keeps the numbers small, whatever the fund's size.
    effects = lots.effects(base)
    at_start = at_start - np.vstack((effects[:, asset], np.zeros(len(used))))
    matrix = _SCALE * np.hstack((at_start, per_step[:, long]))
    owner = np.concatenate((asset, asset[long]))

    program = Program()
    picks = program.add_columns(matrix[-1, : len(used)], 0, 1, integer=whole)
    counts = np.zeros(len(long), dtype=np.int32)
    in_lots = choices.in_lots[used[long]]
    for part, integer in ((in_lots, whole), (~in_lots, False)):
        cost = matrix[-1, len(used) :][part]
        counts[part] = program.add_columns(cost, 0, steps[long][part], integer=integer)
    order = np.argsort(np.concatenate((picks, counts)))
    matrix, owner = matrix[:, order], owner[order]
    program.add_rows(np.zeros((len(long), 0)), -np.inf, 0, (counts, 1), (picks[long], -steps[long]))
    _pick_one_each(program, asset)
    program.add_rows(matrix[Effect.SPENT], -np.inf, _SCALE * lots.spare(effects))
    for row in rows:
        # A hair of the tolerance lets a portfolio that stands exactly on a limit stay there.
        room = (row.allowed + allowance(row.limit) / 100 - row.value(effects)) / row.scale
        spent = row.on_spent * matrix[Effect.SPENT]
        coefficients = (row.coefficients[owner] * matrix[row.effect] + spent) / row.scale
        most = max(-room, 0.0) + (len(base) if row.effect == Effect.HELD else 2)
        excess = () if strict else ((_excess_column(program, row, most, whole), -1),)
        program.add_rows(coefficients, -np.inf, _SCALE * room, *excess)

    program.options(**_OPTIONS)
    result = program.solve()
    if result.x is None:
        return None
    picked, taken = result.x[picks], np.zeros(len(used))
    taken[long] = result.x[counts]
    if whole:
        picked = np.round(picked)
        taken[long] = np.where(in_lots, np.round(taken[long]), taken[long])
        taken = np.clip(taken, 0, steps * picked)
    trades = picked * choices.start[used] + taken * choices.step[used]
    return np.where(free, np.bincount(asset, trades, len(base)), base)


def _pick_one_each(program: Program, asset: Index) -> None:
    _, first, count = np.unique(asset, return_index=True, return_counts=True)
    entries = [(first + np.minimum(k, count - 1), k < count) for k in range(count.max())]
    program.add_rows(np.zeros((len(first), 0)), 1, 1, *entries)


def _excess_column(program: Program, row: Row, most: float, whole: bool) -> int:
    """Add a column for the amount by which ``row`` is missed, at the price that `penalty` sets."""
    excess = program.add_columns(_INHERITED_EXCESS if row.inherited else _EXCESS, 0, np.inf)[0]
    if not row.inherited:
        broken = program.add_columns(_SCALE * _BREAKING, 0, 1, integer=whole)[0]
        program.add_rows(np.zeros((1, 0)), -np.inf, 0, (excess, 1), (broken, -_SCALE * most))
    return int(excess)
