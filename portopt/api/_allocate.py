"""The next day's portfolio."""

import os
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from estimators._base import Array
from portopt._errors import InputError
from portopt.api import _options as check
from portopt.api._guards import check_holdings, check_last_row, with_trading_warnings
from portopt.api._options import Options, with_mandate_defaults
from portopt.api._portfolio import label_day
from portopt.api._progress import progress_bar
from portopt.api._study import Study
from portopt.book._daily_run import DailyRun
from portopt.book._history import history_of
from portopt.book._orders import Account, make_orders
from portopt.book._store import Contents, read_book
from portopt.engine._parallel import one_thread
from portopt.engine._today import today
from portopt.results._allocation import Allocation
from portopt.risk._names import DEFAULT_MODEL


@with_mandate_defaults
def allocate(
    data: Any,
    *,
    model: Any = DEFAULT_MODEL,
    confidence: float | str = 0.99,
    objective: str = "max-ratio",
    min_return: float | str | None = None,
    max_var: float | str | None = None,
    var_from: str = "zero",
    risk_free: Any = None,
    expected_returns: Any = None,
    window: int | None = None,
    min_history: int = 500,
    as_of: Any = None,
    mandate: Any = None,
    holdings: Any = None,
    reference: Any = None,
    value: float | None = None,
    horizon: int = 1,
    exact: float | None = None,
    calibrate: bool = True,
    seed: int = 0,
    book: str | os.PathLike[str] | None = None,
    start: Any = None,
    rebalance: str = "daily",
    lookback: int = 250,
    max_age: int | None = None,
    input: str | None = None,
    percent: bool | None = None,
    assets: Any = None,
    reading: dict[str, Any] | None = None,
    progress: bool | None = None,
) -> Allocation:
    """Choose the long-only, fully invested portfolio for the day after the data ends.

    Parameters
    ----------
    data : path, DataFrame, MarketData, or several paths
        Prices or returns, as `read_returns` takes them.
    model : str, ParametricModel or ScenarioModel
        A name may carry settings, as in ``"ewma-t:decay=0.97"``.
    confidence : float or str
        0.99, 99 and ``"99%"`` mean the same.
    objective : {"max-ratio", "min-var", "max-return", "min-cvar", "max-omega"}
        The ratio is excess return over VaR. ``max-return`` needs ``max_var``.
    min_return, max_var : float or str, optional
        Floor on expected return and cap on VaR, as fractions a day or as text such as ``"1%"``.
    var_from : {"zero", "mean"}
        Measure VaR and shortfall from zero, or from the expected return.
    risk_free : float, str, Series or path, optional
        A rate a year, such as 0.04 or ``"4%"``, or a dated series of them. 0 if not given.
    expected_returns : mapping, Series or path, optional
        Fractions a day by asset name, in place of the model's own.
    window : int, optional
        Use only this many latest rows. By default, all.
    min_history : int
        Rows that an asset needs before it may be bought, unless the data is short.
    as_of : date or str, optional
        The last day of data to use.
    mandate : Mandate, mapping or path, optional
        Limits and costs. Its ``run`` table fills the arguments that are not given here.
    holdings : mapping, Series, DataFrame or path, optional
        What is held now, as weights, values or quantities. Turnover and orders start from it.
    reference : mapping, Series or path, optional
        Weights of a portfolio whose VaR, doubled, is the fund's limit.
    value : float, optional
        The portfolio's value in money, for orders and for figures in money.
    horizon : int
        Days over which return and risk are reported. The weights do not depend on it.
    exact : float, optional
        Seconds to spend on proving a scenario optimum.
    calibrate : bool
        Walk forward over up to 1,000 recent days to learn ``calibrated_var``.
    seed : int
        Seeds searches and simulations; the same seed gives the same answer.
    book : path, optional
        An SQLite file that keeps the daily record. It is created if it does not exist.
    start : date or str, optional
        The first day that a new book forecasts. Earlier days than today are reconstructed.
    rebalance : {"daily", "weekly", "monthly"}
        How often a book or a backtest trades. In between, the weights drift.
    lookback : int
        Days over which exceptions are counted for the zone and for capital.
    max_age : int, optional
        Refuse data whose last row is more than this many calendar days old.
    input, percent, assets
        As in `read_returns`.
    reading : dict, optional
        Any other options of `read_returns`, such as ``{"sheet": "Prices"}``.
    progress : bool, optional
        Show a progress bar on standard error. By default, only on a terminal.

    Raises
    ------
    InputError
        If the data or an argument cannot be used.
    InfeasibleError, NotFoundError
        If no portfolio meets the rules, or the search found none that does.
    """
    options = Options.among(locals())
    if book is None and start is not None:
        raise InputError("--start says where a book begins. Add --book, or use `portopt backtest`.")
    stored = Contents() if book is None else read_book(book, missing_ok=True)
    lookback = check.whole("lookback", lookback, 1)
    study = Study(data, options, stored.assets, stored.owned)
    check_last_row(study, as_of, max_age)
    if book is None:
        allocation = _with_orders(study, next_day(study, calibrate, progress), None)
    else:
        allocation = _from_book(study, book, stored, start, lookback, progress)
    return with_trading_warnings(study, allocation)


def single_model(study: Study) -> tuple[str, Any]:
    if len(study.models) > 1 or len(study.confidences) > 1:
        raise InputError(
            "This takes one --model and one --confidence. To compare several, use `portopt "
            "frontier` or `portopt backtest`."
        )
    return next(iter(study.models.items()))


def next_day(study: Study, calibrate: bool, progress: bool | None) -> Allocation:
    """Forecast the day after the data from cold, without a book."""
    label, model = single_model(study)
    panel = study.panel
    with one_thread(), progress_bar(calibrate and progress, "Calibrating", 1000) as tick:
        answer = today(panel, model, study.plan, calibrate, tick)
    return label_day(
        answer.run.days[0],
        answer.run.contributions,
        panel.assets,
        study.context(),
        as_of=panel.label(panel.rows - 1),
        model=label,
        confidence=study.confidences[0],
        risk_free=float(panel.rates[-1]),
        calibrated_var=answer.calibrated_var,
        horizon=study.horizon,
        notes=(*answer.notes, *study.notes),
        value=study.value,
        _labels=study.labels,
    )


def _from_book(
    study: Study,
    book: str | os.PathLike[str],
    stored: Contents,
    start: Any,
    lookback: int,
    progress: bool | None,
) -> Allocation:
    _, model = single_model(study)
    panel = study.panel
    if panel.dates is None:
        raise InputError("A book records dates, and the data has none. Add a date column.")
    first = None if start is None or stored.entries else study.first_forecast(start)
    settings = study.context(periods_per_year=panel.periods_per_year).settings
    with one_thread(), progress_bar(progress, "Catching up", 1000) as tick:
        run = DailyRun(study.market, panel, model, study.plan, settings, first, tick)
        contents, warnings = run.advance(book, stored)
    study.warnings += warnings
    entry = contents.entries[-1]
    assert entry.contributions is not None
    check_holdings(study, entry)
    allocation = label_day(
        entry.day,
        entry.contributions,
        entry.assets,
        replace(study.context(), settings=entry.settings),
        as_of=entry.as_of,
        model=entry.settings["model"][0],
        confidence=entry.confidence,
        risk_free=entry.risk_free,
        calibrated_var=entry.calibrated_var,
        horizon=study.horizon,
        notes=study.notes,
        value=study.value,
        _labels=study.labels if entry.assets == panel.assets else (),
        history=history_of(contents, lookback),
    )
    return _with_orders(study, allocation, entry.held)


def _with_orders(study: Study, allocation: Allocation, drifted: Array | None) -> Allocation:
    """Orders start from the holdings given, else from the book's portfolio, else from cash."""
    account, assets = study.account, allocation._assets
    if account is None and (drifted is not None or study.value is not None):
        held = np.zeros(len(assets)) if drifted is None else drifted
        account = Account(assets, held, study.value, None)
    if account is None:
        return allocation
    target, current = (
        pd.Series(allocation._weights, assets),
        pd.Series(account.weights, account.assets),
    )
    if (
        allocation.status == "held"
        and target.sub(current / current.sum(), fill_value=0).abs().max() < 1e-9
    ):
        target = current  # spare cash stays as it is
    orders, cash, notes = make_orders(target, account, study.market, study.plan.cost)
    return replace(allocation, orders=orders, cash_left=cash, notes=allocation.notes + notes)
