"""What there is to say of an answer. Code looks at a note's kind; a result words it, last."""

from enum import StrEnum
from typing import NamedTuple


class NoteKind(StrEnum):
    """Each value is the wording, with a place for each of the note's details."""

    UNPROVEN = "The best portfolio that a search found; it is not proven optimal."
    NO_PROOF = "--exact does not apply: this model reports another VaR than a sample quantile."
    PROOF_TIMED_OUT = "No proof was reached in {:g} s."
    PROOF_GAP = "No proof was reached in {:g} s; the optimum is within {:.2%} of this one."
    PULLED = "Moved towards a safer portfolio to meet the VaR cap; not proven optimal."
    OTHER_SAMPLE = (
        "The best portfolio on the scenarios. This model reads its figures from {}, by which "
        "another may be better."
    )
    BY_TANGENTS = "Market impact is optimised by its tangents, so this is not proven optimal."
    COST_PENALTY = "Costs count as risk here: {:g} times their daily share is added to it."
    CAP_SCALES = "A cap on VaR binds, and a search has brought the risk down to it."
    OUT_OF_PROPORTION = (
        "Under these rules even the assets that no rule touches cannot contribute to risk in "
        "proportion to their budgets. This is a compromise that keeps the rules."
    )
    NO_EXCESS = (
        "No feasible portfolio is expected to beat the risk-free rate, so this is the one with the "
        "least VaR."
    )
    ONLY_BEFORE_COSTS = (
        "Some portfolio beats the risk-free rate, but none does after the cost of trading to it. "
        "This is the one that earns most after costs. A longer holding_days spreads them further."
    )
    UNBOUNDED = (
        "Some portfolio beats the risk-free rate with a VaR of zero or less, as cash can, so the "
        "ratio has no maximum. This is the highest-return such portfolio. Check --risk-free, or "
        "put a [cash] table in the mandate in place of the cash-like asset."
    )
    LEAST_CASH = "Cash has no ratio of its own, so the fund holds as little as keeps the rules."
    NEAREST = "This is the portfolio nearest to the rules; it still breaks {}."
    DEEPENED = "Mending the other rules takes {} from {} to {}, against a limit of {}."

    CAP_BINDS = (
        "The cap on calibrated VaR binds. It is met by tightening the model's VaR, so the "
        "portfolio is efficient for the model, but not proven the best under that cap."
    )
    HORIZON_CAP_BINDS = (
        "The cap over cap_days binds. It is met by tightening the daily VaR, so the portfolio is "
        "efficient for one day, but not proven the best under that cap."
    )
    CAUTIOUS_CAP = (
        "Until there is a record to calibrate on, the cap takes calibrated VaR to be a cautious "
        "{:.3g} times the portfolio's recent volatility."
    )
    OWN_RECORD = (
        "max_calibrated_var is judged here on the record of these weights, held throughout. "
        "allocate judges it on the strategy's record, which can give the same weights a higher "
        "figure."
    )
    UNTIL_FILLED = "Until the orders are filled, the portfolio held has a daily VaR of {}."
    PROMISE = "Over the last {:,} days, the strategy promised {:z.1%} a year and delivered {:z.1%}."
    FLOW_ONLY = "Only the flow of money is traded."
    TRIMMED = "A holding that the model cannot cover is cut, as far as the rules call for."
    WAITING = "The rules can be met only by trading an asset that has no price today, so not yet."
    UNPRICED = "No price on the last day, so taken as unchanged: {}."
    SINGULAR = (
        "The covariance is singular (duplicate assets, or more assets than days of memory), so "
        "some portfolios look safer than they are. A `shrunk` model is the remedy."
    )
    OF_REFERENCE = "Reference: {}"

    AT_LAST_PRICES = "Units are counted at the data's last prices; check them against live ones."
    WEIGHTS_ONLY = "Orders are in weights only. Give --value for money and units."
    NO_UNITS = "Orders have no units, because the data holds returns and not prices."
    FAR_FROM_TARGET = (
        "After these orders the weights differ from the target's by {} in all, because of the "
        "sizes that can be traded and the rules that must be kept."
    )
    TOO_SMALL_TO_SELL = "The target has no {}, but what is held is too small to sell."
    MAY_NOT_SELL = "The target has no {}, but no_sell forbids the sale."
    CLOSED_SMALL = "Closing {} takes less than min_trade, but cannot wait."

    #: Text that comes worded, as from an estimator or a book; the second asks nothing of a reader.
    REMARK = "{}"
    ROUTINE = "{0}"


_ROUTINE = frozenset(
    {
        NoteKind.ROUTINE,
        NoteKind.LEAST_CASH,
        NoteKind.CAP_BINDS,
        NoteKind.CAP_SCALES,
        NoteKind.HORIZON_CAP_BINDS,
        NoteKind.AT_LAST_PRICES,
    }
)


class Note(NamedTuple):
    kind: NoteKind
    details: tuple[object, ...] = ()

    @property
    def routine(self) -> bool:
        """Whether it asks nothing of the reader."""
        return self.kind in _ROUTINE

    def __str__(self) -> str:
        return self.kind.format(*self.details)


def note(kind: NoteKind, *details: object) -> Note:
    return Note(kind, details)


def remarks(*texts: object, routine: bool = False) -> tuple[Note, ...]:
    """Make notes of text that is worded already."""
    kind = NoteKind.ROUTINE if routine else NoteKind.REMARK
    return tuple(Note(kind, (str(text),)) for text in texts) if texts else ()
