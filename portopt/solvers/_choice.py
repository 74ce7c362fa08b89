"""Chooses the portfolio for an objective, and says what is known of its optimality."""

from dataclasses import replace

from estimators._base import Array
from portopt._errors import InfeasibleError, NotFoundError
from portopt.mandate._rulebook import Rulebook, percent
from portopt.risk._forecast import ScenarioForecast
from portopt.risk._rules import Empirical
from portopt.solvers._highs import maximise
from portopt.solvers._infeasible import explain
from portopt.solvers._problem import ZERO, Solution, Solver
from portopt.solvers.parametric._solver import ParametricSolver

_UNPROVEN = "The best portfolio that a search found; it is not proven optimal."
_NO_EXCESS = (
    "No feasible portfolio is expected to beat the risk-free rate, so this is the one with the "
    "least VaR."
)
_UNBOUNDED = (
    "Some portfolio beats the risk-free rate with a VaR of zero or less, as cash can, so the ratio "
    "has no maximum. This is the highest-return such portfolio. Check --risk-free, or leave the "
    "cash-like asset out."
)


class Choice:
    """One day's decision. Creating it raises ``InfeasibleError`` if the linear rules conflict."""

    def __init__(
        self, solver: Solver, book: Rulebook, held: Array | None = None, sold: float = 0.0
    ) -> None:
        self.solver, self.goal, mean = solver, solver.goal, solver.forecast.mean
        self.limits = book.constraints(held, sold)
        if self.goal.min_return is not None:
            self.limits = self.limits.with_floor(mean, self.goal.min_return)
        self.gain = self.limits.gain(mean)
        highest = maximise(self.limits, self.gain)
        if highest is None:
            raise explain(book, held, sold, mean, self.goal.min_return)
        #: A feasible x with the highest expected return.
        self.highest = highest
        self._safest: Solution | None = None

    def earns(self, weights: Array) -> float:
        """Return the expected return of ``weights``, net of costs."""
        return float(self.gain.dot(self.limits.lift(weights)))

    def solve(self) -> Solution:
        objective = self.goal.objective
        if objective == "min-var":
            return self.safest()
        if objective == "max-return":
            assert self.goal.max_var is not None
            return self.richest(self.goal.max_var, self.safest().weights)
        if objective == "min-cvar":
            return self._min_cvar()
        if self.gain.dot(self.highest) - self.goal.risk_free <= ZERO:
            return self._no_excess()
        return self._max_ratio() if objective == "max-ratio" else self._max_omega()

    def safest(self) -> Solution:
        """Return the minimum-VaR portfolio; raise if even that breaks the VaR cap."""
        if self._safest is None:
            self._safest = self.judge(self.solver.min_var(self.limits), "min-var", None)
        if not self._within_cap(self._safest.weights):
            raise self._cap_error(self._safest)
        return self._safest

    def richest(self, cap: float, safe: Array) -> Solution:
        """Return the highest-return portfolio under ``cap``, which ``safe`` is under too."""
        weights = self._pull_under(self.solver.max_return(self.limits, cap, safe), cap, safe)
        return self.judge(max(weights, safe, key=self.earns), "max-return", cap)

    def _max_ratio(self) -> Solution:
        solver, cap = self.solver, self.goal.max_var
        weights = solver.max_ratio(self.limits)
        var = solver.var(weights)
        if var <= ZERO:
            safe = weights if self._within_cap(weights) else self.safest().weights
            found = self.richest(min(0.0, cap or 0.0), safe)
            return Solution(found.weights, "unbounded-ratio", None, (_UNBOUNDED, *found.notes))
        if cap is not None and var > cap:
            safe = self.safest().weights
            weights = self._pull_under(solver.capped_ratio(self.limits, cap, safe), cap, safe)
            if self.earns(weights) - self.goal.risk_free <= ZERO:
                return self._no_excess()
        return self.judge(weights, "max-ratio", cap)

    def _no_excess(self) -> Solution:
        safest = self.safest()
        return replace(safest, status="no-excess-return", notes=(_NO_EXCESS, *safest.notes))

    def _min_cvar(self) -> Solution:
        weights, cap = self.solver.min_cvar(self.limits), self.goal.max_var
        if (
            isinstance(self.solver, ParametricSolver)
            and cap is not None
            and not self._within_cap(weights)
        ):
            self.safest()  # raises if the cap is out of reach
            weights = self.solver.capped_cvar(self.limits, cap)
        return self._comparison(weights)

    def _max_omega(self) -> Solution:
        weights, cap = self.solver.max_omega(self.limits), self.goal.max_var
        if cap is not None and not self._within_cap(weights):
            richest = self.richest(cap, self.safest().weights).weights
            if self.earns(richest) - self.goal.risk_free <= ZERO:
                return self._no_excess()
            # Without costs, the Sharpe ratio rises along the VaR frontier all the way to the cap.
            if isinstance(self.solver, ParametricSolver) and not self.limits.cost:
                return self._comparison(richest)
            return self._comparison(weights, towards=richest)
        return self._comparison(weights)

    def _comparison(self, weights: Array, towards: Array | None = None) -> Solution:
        """Finish an objective that is convex for every forecast, unless a VaR cap binds."""
        forecast, cap = self.solver.forecast, self.goal.max_var
        if cap is not None and not self._within_cap(weights):
            note = "Moved towards a safer portfolio to meet the VaR cap; not proven optimal."
            safe = self.safest().weights if towards is None else towards
            weights = self._pull_under(weights, cap, safe)
            return Solution(weights, "best-found", None, (note,))
        if isinstance(forecast, ScenarioForecast) and not isinstance(forecast.rule, Empirical):
            note = f"{self.goal.objective} is optimal for the scenarios, not for the fitted tail."
            return Solution(weights, "optimal", None, (note,))
        return Solution(weights, "optimal")

    def judge(self, weights: Array, objective: str, cap: float | None) -> Solution:
        """Give a solver's answer its status and bound, trying for a proof if one was asked for."""
        solver = self.solver
        if solver.convex:
            return Solution(weights, "optimal", self._measure(weights, objective))
        if self.goal.exact is None:
            return Solution(weights, "best-found", None, (_UNPROVEN,))
        from portopt.solvers.scenario._exact import prove
        from portopt.solvers.scenario._solver import ScenarioSolver

        if type(solver) is not ScenarioSolver or solver.forecast.fresh is not None:
            note = "--exact does not apply: this model reports another VaR than a sample quantile."
            return Solution(weights, "best-found", None, (_UNPROVEN, note))
        proof = prove(solver, self.limits, objective, cap, weights, self.goal.exact)
        if proof.proven:
            return Solution(proof.weights, "optimal", proof.bound)
        note = f"No proof was reached in {self.goal.exact:g} s"
        if proof.bound is not None and (reached := self._measure(proof.weights, objective)):
            note += f"; the optimum is within {abs(proof.bound / reached - 1):.2%} of this one"
        return Solution(proof.weights, "best-found", proof.bound, (_UNPROVEN, f"{note}."))

    def _measure(self, weights: Array, objective: str) -> float:
        if objective == "max-return":
            return self.earns(weights)
        var = self.solver.var(weights)
        return var if objective == "min-var" else (self.earns(weights) - self.goal.risk_free) / var

    def _within_cap(self, weights: Array) -> bool:
        return self.goal.max_var is None or self.solver.var(weights) <= self.goal.max_var + 1e-10

    def _pull_under(self, weights: Array, cap: float, safe: Array) -> Array:
        """Move towards ``safe`` until the reported VaR meets the cap; linear rules stay met."""
        if self.solver.var(weights) <= cap + ZERO:
            return weights
        inside, outside = safe, weights
        for _ in range(40):
            middle = (inside + outside) / 2
            if self.solver.var(middle) <= cap:
                inside = middle
            else:
                outside = middle
        return inside

    def _cap_error(self, safest: Solution) -> Exception:
        cap, least = self.goal.max_var or 0.0, percent(self.solver.var(safest.weights))
        said = f"The VaR cap is {percent(cap)} a day (max_var)"
        ruled = len(self.limits.inequalities[1]) > 0
        scope = " under the other rules" if ruled else ""
        remedy = f"Raise the cap{', or loosen those' if ruled else ''}."
        if safest.status == "optimal" or (safest.bound is not None and safest.bound > cap):
            reach = least if safest.status == "optimal" else f"over {percent(safest.bound or 0)}"
            return InfeasibleError(f"{said} and the least reachable{scope} is {reach}. {remedy}")
        return NotFoundError(
            f"{said} and the least that the search found{scope} is {least}; a lower one may "
            f"exist. {remedy} For a sample quantile, --exact SECONDS can settle it."
        )
