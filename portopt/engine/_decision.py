"""One day's trading problem, and the answers to it: the best, the nearest, and holding."""

from dataclasses import dataclass, field, replace
from functools import cached_property

from estimators._base import Array, Mask
from portopt._errors import InfeasibleError, NotFoundError
from portopt._vocabulary import Objective, Status
from portopt.engine._adjusted import AdjustedForecast, Scope
from portopt.engine._capped_choice import CappedChoice
from portopt.mandate._limits import TOLERANCE
from portopt.mandate._rulebook import Rulebook, percent, unmoved
from portopt.solvers._breach import nearest, relaxed
from portopt.solvers._choice import Choice
from portopt.solvers._frontier import trace
from portopt.solvers._problem import Goal, Solution, Solver
from portopt.solvers._select import solver_for


@dataclass(eq=False)
class Decision:
    """Arrays cover the assets of ``scope``.

    Attributes
    ----------
    held, sold, fixed
        As `Rulebook.constraints` takes them.
    start : ndarray, optional
        Yesterday's weights, from which a solver sets out.
    choice : Choice, optional
        The last one that was asked, which can then price the rules.
    """

    adjusted: AdjustedForecast
    scope: Scope
    rules: Rulebook
    goal: Goal
    held: Array | None
    sold: float
    fixed: Array | None
    start: Array | None
    seed: list[int]
    choice: Choice | None = None
    _solver: Solver | None = field(default=None, init=False)

    @property
    def solver(self) -> Solver:
        if self._solver is None:
            forecast = self.scope.forecast
            self._solver = solver_for(forecast, self.goal, self.seed, self.start, self.rules)
        return self._solver

    @cached_property
    def no_trade(self) -> Array | None:
        """The held assets in their proportions, as a whole portfolio; None if none is held."""
        if self.held is None or not self.held.any():
            return None
        if self.adjusted.plan.given is not None:  # which may hold cash
            return self.held
        return self.held / self.held.sum() if self.fixed is None else unmoved(self.held, self.fixed)

    @property
    def sellable(self) -> Mask:
        """Marks the fixed holdings that have a price today."""
        assert self.fixed is not None
        priced = self.adjusted.plan.panel.days_without_price[self.adjusted.row] == 0
        return (self.fixed > 0) & priced[self.scope.assets.mask]

    def is_over_a_cap(self, weights: Array | None) -> bool:
        if weights is None:
            return False
        cap, calibrated_cap = self.goal.max_var, self.adjusted.plan.calibrated_cap
        if calibrated_cap is not None and self._calibrated(weights) > calibrated_cap + TOLERANCE:
            return True
        return cap is not None and self.solver.var(weights) > cap + TOLERANCE

    def best(self) -> Solution:
        """Return the objective's choice; raise if no portfolio is found that keeps the rules."""
        if self.fixed is not None:  # the solver sets a fixed holding's own bounds aside
            over = self.sellable & (self.fixed > self.rules.static.upper + TOLERANCE)
            if over.any():
                raise InfeasibleError(
                    f"{self.rules.names[over.argmax()]} is over its maximum weight, and cutting it "
                    "to that takes more than max_turnover. Loosen one of them."
                )
        self.choice = choice = Choice(self.solver, self.rules, self.held, self.sold, self.fixed)
        cap = self.adjusted.plan.calibrated_cap
        if cap is None:
            return choice.solve()
        found = CappedChoice(choice, cap, self._calibrated).best(self.no_trade)
        if self.is_over_a_cap(found.weights):
            choice.min_var(self.goal.max_var)  # raises if the model's own cap is out of reach
            raise NotFoundError(
                f"The cap on calibrated VaR is {percent(cap)} a day (max_calibrated_var), and the "
                f"minimum-VaR portfolio found has {percent(self._calibrated(found.weights))}. "
                "Raise the cap, loosen the other rules, or add a cash-like asset."
            )
        return found

    def nearest(self) -> Solution:
        """Return the portfolio nearest to rules that cannot all be met."""
        position = self.rules, self.held, self.sold, self.fixed
        found, cap = nearest(self.solver, *position), self.adjusted.plan.calibrated_cap
        self.choice = None
        if cap is None or self._calibrated(found.weights) <= cap + TOLERANCE:
            return found
        still = self.no_trade
        capped = CappedChoice(relaxed(self.solver, *position), cap, self._calibrated)
        weights = capped.best(still).weights
        notes: tuple[str, ...] = ()
        if still is not None:
            before, after = self._calibrated(still), self._calibrated(weights)
            if after > max(before, cap) + TOLERANCE:
                notes = (
                    f"Mending the other rules takes max_calibrated_var from {percent(before)} to "
                    f"{percent(after)}, against a limit of {percent(cap)}.",
                )
        return Solution(weights, Status.BREACH, None, notes)

    def flow_only(self) -> Solution:
        """Invest or raise the money that has flowed, as the objective likes, and trade no more."""
        bound = replace(self, rules=replace(self.rules, max_turnover=0.0))
        try:
            found = bound.best()
        except (InfeasibleError, NotFoundError):
            found = bound.nearest()
        return Solution(found.weights, Status.HELD, None, ("Only the flow of money is traded.",))

    def min_var(self) -> Solution:
        """Return the least VaR under the rules on positions, which raise if they conflict."""
        goal = Goal(self.goal.confidence, Objective.MIN_VAR, from_mean=self.goal.from_mean)
        solver = solver_for(self.scope.forecast, goal, self.seed[:1], None, self.rules)
        return Choice(solver, self.rules, fixed=self.fixed).solve()

    def frontier(self, count: int, chosen: Solution) -> list[Solution]:
        """Trace the portfolios that keep the rules; just the ``chosen`` if it was not optimised."""
        choice, cap = self.choice, self.adjusted.plan.calibrated_cap
        if choice is None:
            return [chosen]
        if cap is None:
            return trace(choice, count, chosen.weights)
        top = CappedChoice(choice, cap, self._calibrated).max_return()
        if self.is_over_a_cap(top.weights):
            return [chosen]
        line = trace(choice, count, chosen.weights, self.solver.var(top.weights) + 1e-12)
        points = line if count == 1 else [*line[:-1], top]
        return [point for point in points if not self.is_over_a_cap(point.weights)] or [top]

    def _calibrated(self, weights: Array) -> float:
        return self.adjusted.capped_var(self.scope.assets.widen(weights))
