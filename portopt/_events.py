"""What can befall a day. Code looks at an event's kind; its sentence is for people."""

from enum import StrEnum
from typing import NamedTuple


class EventKind(StrEnum):
    """Books store these values, so none may ever change."""

    HELD = "held"
    STARTED_AT_MIN_VAR = "started-safest"
    BREACH = "breach"
    CUT = "cut"
    FIT_KEPT = "fit-kept"
    MODEL_FALLBACK = "model-stood-in"
    QUANTILE_FALLBACK = "quantile-stood-in"
    WAIVED = "waived"
    SOLD = "sold"
    KEPT = "kept"
    GAVE_WAY = "turnover-gave-way"
    #: From a book of format 1, which stored the sentence alone.
    UNTYPED = "untyped"


_SENTENCES = {
    EventKind.HELD: "Held the portfolio: {reason}",
    EventKind.STARTED_AT_MIN_VAR: "Held the minimum-VaR portfolio: {reason}",
    EventKind.BREACH: "Moved as near to the rules as they allow: {reason}",
    EventKind.CUT: "Traded between rebalances, to bring {subject} under its cap.",
    EventKind.FIT_KEPT: "The fit failed, so the last fit is kept: {reason}",
    EventKind.MODEL_FALLBACK: "The fit failed, so {subject} is used instead: {reason}",
    EventKind.QUANTILE_FALLBACK: "The tail has no fit, so the sample quantile is used: {reason}",
    EventKind.WAIVED: "Waived {subject}.",
    EventKind.SOLD: "Sold {subject}, out of the universe, whatever the turnover.",
    EventKind.KEPT: "Kept {subject}, which the model cannot cover: {reason}",
    EventKind.GAVE_WAY: "Turned over {subject}: max_turnover gave way to the cap on risk.",
    EventKind.UNTYPED: "{reason}",
}

#: No portfolio was chosen on such a day.
UNSOLVED = frozenset({EventKind.HELD, EventKind.STARTED_AT_MIN_VAR})
#: The mandate asks for these, so they are no fallback.
BY_THE_RULES = frozenset({EventKind.BREACH, EventKind.CUT, EventKind.GAVE_WAY})


class Event(NamedTuple):
    kind: EventKind
    subject: str = ""
    reason: str = ""

    def __str__(self) -> str:
        return _SENTENCES[self.kind].format(subject=self.subject, reason=self.reason)
