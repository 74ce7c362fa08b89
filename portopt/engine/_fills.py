"""Orders that wait for their fill, and the portfolio that is held meanwhile.

An order is for a number of units. Once it is filled, the fund has the units of its target, whose
weights have drifted since the order was made. So each new order starts from the last target, as it
does without a lag, and none is sent twice.
"""

from typing import NamedTuple

from estimators import Array
from portopt.account import Position, drift
from portopt.engine._plan import Plan


class OpenOrder(NamedTuple):
    """A day's orders, from ``before`` (None if nothing is traded) to the weights ``after``.

    ``volatility`` is the scale of calibration that was forecast for the target.
    """

    before: Position | None
    after: Array
    volatility: float

    def drifted(self, returns: Array) -> "OpenOrder":
        before = self.before and Position(drift(self.before.weights, returns), self.before.idle)
        return OpenOrder(before, drift(self.after, returns), self.volatility)


class Fills(NamedTuple):
    """What is ``held`` at the start of a row, with the orders still open and those just filled."""

    held: Array
    open: tuple[OpenOrder, ...] = ()
    filled: tuple[OpenOrder, ...] = ()

    def drifted(self, returns: Array) -> "Fills":
        return Fills(drift(self.held, returns), tuple(x.drifted(returns) for x in self.open))

    def with_order(self, order: OpenOrder, lag: int) -> "Fills":
        """Add a day's order, and fill those that have waited for ``lag`` rows."""
        orders = (*self.open, order)
        filled = orders[:-lag]
        return Fills(filled[-1].after if filled else self.held, orders[-lag:], filled)

    def trading(self, plan: Plan) -> tuple[float, float]:
        """Return the turnover and the cost of the orders just filled."""
        each = [plan.trading(order.before, order.after) for order in self.filled]
        return sum((x[0] for x in each), 0.0), sum((x[1] for x in each), 0.0)
