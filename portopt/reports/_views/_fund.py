"""What a book's fund really held, beside its strategy. Each part is empty without holdings."""

from typing import Any

import pandas as pd

from portopt._vocabulary import Origin
from portopt._wording import counted
from portopt.reports import _format as f
from portopt.reports._charts import _fund as charts
from portopt.reports._document import Block, Card, Cell, Chart, Table
from portopt.results import History

INTRO = (
    "The fund is what the last --holdings showed, before that day's orders, held until the next "
    "are given. Drift is the total absolute difference between its weights and the strategy's."
)


def _scored(result: History) -> pd.DataFrame:
    return result.daily[result.daily["fund_return"].notna()]


def _compounded(returns: pd.Series) -> str:
    return f.percent((1 + returns).prod() - 1, 2, "+")


def returned(days: pd.DataFrame, prefix: str = "") -> str:
    """Give the compounded return, and that after costs where it differs."""
    gross, net = (_compounded(days[prefix + name]) for name in ("return", "net_return"))
    return gross if gross == net else f"{gross} ({net} after costs)"


def last_outcome(result: History) -> list[str]:
    """Give the fund's latest return, where it is not the strategy's."""
    last = result.daily.iloc[-2]
    if not f.known(last["fund_return"]) or abs(last["fund_return"] - last["return"]) < 5e-5:
        return []
    sentence = f"The fund's own holdings returned {f.percent(last['fund_return'], sign='+')}"
    if f.known(last["fund_exception"]):
        side = "BEYOND" if last["fund_exception"] else "within"
        sentence += f", {side} their VaR of {f.percent(last['fund_var'])}"
    return [f"{sentence}."]


def sentences(result: History) -> list[str]:
    found = []
    if len(days := _scored(result)):
        found.append(
            f"Over {counted(len(days), f.period(result.context))} the fund's own holdings returned "
            f"{returned(days, 'fund_')} with "
            f"{counted(int(days['fund_exception'].sum()), 'exception')}, and the strategy "
            f"{returned(days)} with {int(days['exception'].sum()):,}."
        )
        at_once = _compounded(days["fund_same_close_return"])
        if not result.context.settings.get("lag") and at_once != _compounded(days["fund_return"]):
            found.append(
                "That takes the fund's orders as filled at the next close. Filled at the same "
                f"close, as the strategy's are, they give {at_once}. For a run after the close, "
                "--lag 1 puts both on the next."
            )
    gaps = result.daily.set_index("as_of")["fund_unexplained"].dropna()
    for verb, amounts in (("left", -gaps[gaps < 0]), ("entered", gaps[gaps > 0])):
        if len(amounts):
            each = [f"{x:,.0f} by {f.day(day)}" for day, x in amounts[::-1].items()]
            found.append(
                f"Value {verb} the fund without a stated flow, and is not in its return: "
                f"{f.joined(each, 3)}."
            )
    if f.known(drift := result.standing["drift"]):
        found.append(
            "Before the latest orders, the fund's weights differ from the strategy's by "
            f"{f.percent(drift, 1)} in total."
        )
    return [" ".join(found)] if found else []


def cards(result: History) -> list[Card]:
    if not f.known((last := result.daily.iloc[-1])["fund_var"]):
        return []
    detail = f"with a drift of {f.percent(last['drift'], 1)}"
    shown, now = [Card("The fund's own VaR", f.percent(last["fund_var"]), detail)], result.standing
    if now["fund_cap_days"]:
        detail = f"in {counted(now['fund_cap_days'], f.period(result.context))}"
        shown.append(Card("Fund losses over the cap", f.count(now["fund_cap_exceptions"]), detail))
    return shown


def blocks(result: History, colour: str) -> list[Block]:
    drawn: list[Block] = []
    if len(days := _scored(result)) > 1:
        against = charts.against_strategy(days, colour, f.period(result.context))
        caption = ""
        if (origin := result.context.settings.get("var_from", Origin.ZERO)) != Origin.ZERO:
            caption = f"VaR and its exceptions are measured from the {origin}, and returns from 0."
        drawn = [
            Chart("The fund's returns against its VaR", caption, {(): against}),
            Chart("Growth", "Before costs.", {(): charts.growth(days, colour)}, half=True),
            Chart("Drift", "", {(): charts.drift(days)}, half=True),
        ]
    return [*drawn, *latest(result)]


def latest(result: History, days: int = 10) -> list[Table]:
    if (rows := result.daily[result.daily["fund_var"].notna()].tail(days)).empty:
        return []

    def returns(values: pd.Series, exceptions: pd.Series) -> list[Cell]:
        return [
            Cell(f"! {text}", "bad") if hit else Cell(text)
            for text, hit in zip(f.percents(values, 2), exceptions.fillna(0), strict=True)
        ]

    columns: dict[str, list[Any]] = {
        "Date": [f.day(x) if f.known(x) else "next" for x in rows["date"]],
        "Fund return": returns(rows["fund_return"], rows["fund_exception"]),
        "Strategy return": returns(rows["return"], rows["exception"]),
        "Fund VaR": f.percents(rows["fund_var"]),
        "Strategy VaR": f.percents(rows["var"]),
        "Drift": f.percents(rows["drift"], 1),
    }
    return [Table("The fund beside the strategy", columns, "daily", "! marks an exception.")]
