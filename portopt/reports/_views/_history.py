"""A book: where it stands, and how its forecasts have fared."""

import json
from typing import Any

import pandas as pd

from portopt._vocabulary import Status
from portopt._wording import counted
from portopt.reports import _format as f
from portopt.reports._charts import _portfolio, _record
from portopt.reports._charts import _style as style
from portopt.reports._derived import DUST, with_cash
from portopt.reports._document import (
    Block,
    Body,
    Card,
    Cell,
    Chart,
    Figure,
    Section,
    Summary,
    Table,
    Tone,
)
from portopt.reports._views import _fund as fund
from portopt.reports._views._record import record_charts, worst_table
from portopt.reports._views._shared import lookback, zone, zone_card
from portopt.results import History, worst_days


def summary(result: History) -> Summary:
    daily, period = result.daily, f.period(result.context)
    last, now = daily.iloc[-1], result.standing
    weights = f.joined(f.holdings(result.weights.iloc[-1, 2:], 4))
    waiting = ", until its open orders are filled" if result.context.settings.get("lag") else ""
    sentences = [
        f"On data up to {f.day(last['as_of'])} the strategy holds {weights}{waiting}.",
        *last_outcome(result),
    ]
    sentences += _rules(result) + fund.sentences(result)
    if (scored := daily["return"].count()) > max(daily["fund_return"].count(), 1):
        sentences.append(
            f"In all {counted(int(scored), period)} the strategy returned {fund.returned(daily)}."
        )
    if now["capital"] is not None:
        sentences.append(
            f"Basel capital on the model's VaR is {f.percent(now['capital'])} of value."
        )
    forecasts = [
        Card(name, f.percent(last[key]), f"of value, for the next {period}")
        for name, key in (
            (f"Model VaR, {f.level(last['confidence'])}", "var"),
            ("Calibrated VaR", "calibrated_var"),
        )
        if f.known(last[key])
    ]
    return Summary(
        title="Book",
        subtitle=(
            f"{last['model']}, {counted(len(daily), 'forecast')} from "
            f"{f.day(daily['as_of'].iloc[0])} to {f.day(last['as_of'])}"
        ),
        headline=zone_sentence(result),
        sentences=sentences,
        cautions=_own_cautions(result),
        cards=[*forecasts, *cards(result), *_cap_card(result), *fund.cards(result)],
        blocks=[
            standing(result, "standing"),
            _latest(result),
            *fund.latest(result),
            _held(result),
            *_superseded(result),
        ],
        notes=result.notes,
        brief=[standing(result, "standing"), _latest(result, 5)],
    )


def body(result: History) -> Body:
    return Body(
        [
            Section("The record", record(result, "")),
            Section("The fund", fund.blocks(result, _colour(result)), fund.INTRO),
            Section("Latest", [_latest(result), _held(result), *_superseded(result)]),
        ]
    )


def chart(result: History) -> Figure:
    figure = _record.returns_against_var(
        _at_last_level(result), _colour(result), f.period(result.context)
    )
    return style.titled(figure, "The book's returns against VaR")


def record(result: History, prefix: str) -> list[Block]:
    """Return the book's charts and tables. The names of their files start with ``prefix``."""
    blocks: list[Block] = [standing(result, f"{prefix}standing")]
    if len(rows := _at_last_level(result)) > 1:
        blocks += record_charts({(): (rows, _colour(result))}, (), result.context)
    if len(result.daily) > 1:
        held, dates = result.weights.iloc[:, 2:], result.daily["as_of"].to_numpy()
        if held.shape[1] > 1:
            figure = _portfolio.composition(
                dates, style.time_axis(dates), list(held.columns), held.to_numpy()
            )
            blocks.append(Chart("Weights through time", "", {(): figure}))
        blocks.append(worst_table(worst_days(result.daily), result.context, f"{prefix}worst_days"))
    return [*blocks, *_changes(result, f"{prefix}changes")]


def _changes(result: History, source: str) -> list[Table]:
    """List the settings changed since the first day; of a mandate, only the rules that changed."""
    rows, rules = [], dict[str, Any]()
    for as_of, name, text in result.changes[["as_of", "setting", "value"]].to_numpy():
        if name == "mandate":
            old, rules = rules, json.loads(text) if text.startswith("{") else {}
            text = f.setting({x: rules.get(x) for x in old | rules if old.get(x) != rules.get(x)})
        if as_of != result.changes["as_of"].iloc[0]:
            rows.append((f.day(as_of), name, text))
    columns = dict(zip(("From", "Setting", "New value"), zip(*rows, strict=True), strict=False))
    return [Table("Changes of settings", columns, source, prose=list(columns))] if rows else []


def _colour(result: History) -> str:
    return style.model_colour(result.daily["model"].iloc[-1], result.context)


def _at_last_level(result: History) -> pd.DataFrame:
    """Return the rows since the confidence last changed, from which zones and capital count."""
    levels = result.daily["confidence"]
    changes = levels.ne(levels.shift()).cumsum()
    return result.daily[changes == changes.iloc[-1]]


def _scored(result: History, prefix: str) -> int:
    """Return how many forecasts within the look-back have an outcome."""
    return min(int(_at_last_level(result)[f"{prefix}exception"].count()), lookback(result.context))


def _zone(result: History, prefix: str) -> str | None:
    return result.standing[f"{prefix}zone"] if _scored(result, prefix) else None


def _recent(result: History, prefix: str) -> str:
    if not (scored := _scored(result, prefix)):
        return "no forecast scored yet"
    exceptions = counted(int(result.standing[f"{prefix}recent_exceptions"]), "exception")
    return f"{exceptions} in the last {counted(scored, f.period(result.context))}"


def _series(result: History) -> dict[str, str]:
    names = {"": "Model VaR", "calibrated_": "Calibrated VaR"}
    now = result.standing
    return {x: name for x, name in names.items() if now[f"{x}recent_exceptions"] is not None}


def zone_sentence(result: History) -> str:
    if not _scored(result, ""):
        return "No forecast has been scored yet."
    if result.standing["zone"] is None:
        return f"The model's VaR has {_recent(result, '')}."
    return f"The model's VaR is in the {result.standing['zone']} zone, with {_recent(result, '')}."


def last_outcome(result: History) -> list[str]:
    last = result.standing["last_outcome"]
    if last is None or last["return"] is None:
        return []
    against = [
        f"{'BEYOND' if last[f'{prefix}exception'] else 'within'} the {name} VaR of "
        f"{f.percent(last[f'{prefix}var'])}"
        for prefix, name in (("", "model"), ("calibrated_", "calibrated"))
        if last[f"{prefix}var"] is not None
    ]
    outcome = result.daily["outcome"].iloc[-2]
    judged = f.percent(last["return"], sign="+")
    if abs(outcome - last["return"]) > DUST:
        judged += f" ({f.percent(outcome, sign='+')} relative to what VaR is measured from)"
    own = fund.last_outcome(result)
    whose = "strategy" if own else "portfolio"
    sentence = f"On {last['date']} the {whose} returned {judged}, {f.joined(against)}."
    return [" ".join([sentence, *own])]


def _rules(result: History) -> list[str]:
    now, period, sentences = result.standing, f.period(result.context), []
    if now["cap_days"]:
        expected = (1 - result.daily["confidence"].iloc[-1]) * now["cap_days"]
        sentences.append(
            f"Losses exceeded the VaR cap, now {f.percent(now['cap'])}, on "
            f"{now['cap_exceptions']:,} of {counted(now['cap_days'], period)}, against "
            f"{f.number(expected, 1)} allowed."
        )
    if now["fund_cap_days"]:
        sentences.append(
            f"The fund's own losses exceeded the cap on {now['fund_cap_exceptions']:,} of "
            f"{counted(now['fund_cap_days'], period)}."
        )
    if now["breach_days"]:
        days = counted(now["breach_days"], period)
        sentences.append(f"The portfolio breached a rule on {days}, drift included.")
    return [" ".join(sentences)] if sentences else []


def _cap_card(result: History) -> list[Card]:
    if not (now := result.standing)["cap_days"]:
        return []
    detail = f"in {counted(now['cap_days'], f.period(result.context))}"
    tone: Tone = "bad" if now["cap_held"] is False else ""
    return [Card("Losses over the cap", f.count(now["cap_exceptions"]), detail, tone)]


def cautions(result: History, in_headline: str | None = None) -> list[str]:
    """Name each VaR outside the green zone, but for one whose prefix is ``in_headline``."""
    now = result.standing
    found = [
        f"{name} is in the {now[f'{prefix}zone']} zone, with {_recent(result, prefix)}."
        for prefix, name in _series(result).items()
        if now[f"{prefix}zone"] not in ("green", None) and prefix != in_headline
    ]
    if now["cap_held"] is False:
        found.append("Losses have exceeded the cap more often than chance explains.")
    return found


def _own_cautions(result: History) -> list[str]:
    found = cautions(result, in_headline="")
    if _zone(result, "") == "green" and len(_at_last_level(result)) <= lookback(result.context):
        found.append("The record is shorter than the look-back, so a green zone proves little.")
    return found


def cards(result: History) -> list[Card]:
    now = result.standing
    shown = [zone_card("Model VaR's zone", _zone(result, ""), _recent(result, ""))]
    if now["capital"] is not None:
        detail = "of value, on model VaR"
        if now["calibrated_capital"] is not None:
            detail += f"; {f.percent(now['calibrated_capital'])} on calibrated"
        shown.append(Card("Capital", f.percent(now["capital"]), detail))
    return shown


def standing(result: History, source: str) -> Table:
    now, series = result.standing, _series(result)
    columns: dict[str, list[Any]] = {
        "Series": list(series.values()),
        "Record": [_recent(result, prefix) for prefix in series],
        "Zone": [zone(_zone(result, prefix)) for prefix in series],
        "Capital": f.percents(now[f"{prefix}capital"] for prefix in series),
    }
    return Table("Where the book stands", columns, source, prose=["Record"])


def _latest(result: History, days: int = 10) -> Table:
    def exceeded(row: dict[str, Any]) -> Cell:
        if not f.known(row["exception"]):
            return Cell("pending", "quiet")
        flags = {"model": row["exception"], "calibrated": row["calibrated_exception"]}
        hit = [name for name, flag in flags.items() if f.known(flag) and flag]
        return Cell("BOTH" if len(hit) == 2 else hit[0].upper(), "bad") if hit else Cell("none")

    rows = result.daily.tail(days)
    columns: dict[str, list[Any]] = {
        "Date": [f.day(x) if f.known(x) else "next" for x in rows["date"]],
        "Return": f.percents(rows["return"]),
        "Model VaR": f.percents(rows["var"]),
        "Calibrated": f.percents(rows["calibrated_var"]),
        "Exception": [exceeded(row) for row in rows.to_dict("records")],
        "Turnover": f.percents(rows["turnover"], 1),
        "Capital": f.percents(rows["capital"]),
        "Status": [Cell(x, "bad" if x == Status.BREACH else "") for x in rows["status"]],
        "Reconstructed": ["yes" if late else "no" for late in rows["reconstructed"]],
    }
    if rows["breaches"].fillna(0).any():
        columns["Breaches"] = [*map(f.count, rows["breaches"])]
    return Table(
        "The latest forecasts", columns, "daily", extra=["Turnover", "Capital", "Reconstructed"]
    )


def _superseded(result: History) -> list[Table]:
    if (rows := result.superseded).empty:
        return []
    columns = {
        "Data up to": [*map(f.day, rows["as_of"])],
        "Model VaR": f.percents(rows["var"]),
        "Calibrated": f.percents(rows["calibrated_var"]),
        "Restated": [str(x)[:16].replace("T", " ") for x in rows["superseded_at"]],
        "Reason": list(rows["reason"]),
    }
    caption = "These are kept, but count in no statistic. Times are UTC."
    return [Table("Superseded forecasts", columns, "superseded", caption, prose=["Reason"])]


def _held(result: History) -> Table:
    weights = with_cash(result.weights.iloc[-1, 2:])
    held = weights[weights > DUST].sort_values(ascending=False, kind="stable")
    return Table(
        "The latest weights", {"Asset": list(held.index), "Weight": f.percents(held, 2)}, "weights"
    )
