"""What there is to say of an answer. Code looks at a note's kind, and never at its words."""

from collections.abc import Iterable
from enum import StrEnum
from typing import Self


class NoteKind(StrEnum):
    """Each value is the wording, with a place for each detail. Books store the names."""

    UNPROVEN = "The best portfolio that a search found; it is not proven optimal."
    NO_PROOF = "--exact does not apply: this model reports another VaR than a sample quantile."
    PROOF_TIMED_OUT = "No proof was reached in {:g} s."
    PROOF_GAP = "No proof was reached in {:g} s; the optimum is within {:.2%} of this one."
    PULLED = "Moved towards a safer portfolio to meet {}; not proven optimal."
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
    BETTER_WITH_CASH = (
        "With no higher VaR, a portfolio with more cash is expected to earn {:.1%} a year, against "
        "{:.1%} here: {}. To get it, use --objective max-return --max-var {}."
    )
    ROOM_FOR_FEES = (
        "The optimiser does not see min_fee, and its own answer falls under min_return after fees. "
        "This one keeps the floor, but is not proven optimal."
    )
    NEAREST = "This is the portfolio nearest to the rules; it still breaks {}."
    DEEPENED = "Mending the other rules takes {} from {} to {}, against a limit of {}."

    CAP_BINDS = (
        "The cap on calibrated VaR binds. It is met by tightening the model's VaR, so the "
        "portfolio is efficient for the model, but not proven the best under that cap."
    )
    LEAST_TRADE = (
        "The cap on calibrated VaR binds, and this is the least trade that keeps it. The model's "
        "efficient portfolio would not repay its costs before the cap forces the next trade."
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
    GROWN_VALUE = (
        "The target allows for the costs and limits of a fund worth {:,.0f}, which is what the "
        "book's portfolio has become from {:,.0f}. If the fund is worth something else today, give "
        "that as --value, or give --holdings."
    )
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

    SMALL_ORDERS = "Orders under min_trade, or worth less than their fee, were not made."
    FAR_ON_PAPER = (
        "With only orders that are large enough, the weights miss the target's by over {:.0%} in "
        "all, and cash may lie idle. For a fund of this size, lower min_trade."
    )
    SIMULATED = "these data are simulated, not a real market."
    #: A likely fault in the market data, as `inspect_data` would list it.
    DATA_WARNING = "{}"


_ROUTINE = frozenset(
    {
        NoteKind.SMALL_ORDERS,
        NoteKind.LEAST_TRADE,
        NoteKind.LEAST_CASH,
        NoteKind.CAP_BINDS,
        NoteKind.CAP_SCALES,
        NoteKind.HORIZON_CAP_BINDS,
        NoteKind.AT_LAST_PRICES,
    }
)


class Note(str):
    """A sentence for people, which also tells code what it is about.

    Results give their notes and warnings as strings, so a note is one. It has no ``kind`` if it
    came worded, as from an estimator. A ``routine`` note asks nothing of the reader, and a short
    summary leaves it out.
    """

    kind: NoteKind | None
    routine: bool

    def __new__(cls, text: str, kind: NoteKind | None = None, routine: bool = False) -> Self:
        made = super().__new__(cls, text)
        made.kind, made.routine = kind, routine
        return made


def note(kind: NoteKind, *details: object) -> Note:
    return Note(kind.format(*details), kind, kind in _ROUTINE)


def remarks(*texts: object, routine: bool = False) -> tuple[Note, ...]:
    """Make notes of text that is worded already."""
    return tuple(Note(str(text), None, routine) for text in texts) if texts else ()


def data_warnings(warnings: Iterable[object]) -> tuple[Note, ...]:
    return tuple(note(NoteKind.DATA_WARNING, warning) for warning in warnings)


def kind_of(text: str) -> NoteKind | None:
    return text.kind if isinstance(text, Note) else None


def is_routine(text: str) -> bool:
    return isinstance(text, Note) and text.routine


def prefixed(prefix: str, text: str) -> Note:
    """Say whom ``text`` concerns, and keep its type."""
    return Note(f"{prefix}: {text}", kind_of(text), is_routine(text))
