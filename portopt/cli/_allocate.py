"""``portopt allocate``"""

from portopt.cli import _options as o
from portopt.cli._run import run


def allocate(
    files: o.Files,
    model: o.Model = None,
    confidence: o.Confidence = None,
    objective: o.Objective = None,
    min_return: o.MinReturn = None,
    max_var: o.MaxVar = None,
    var_from: o.VarFrom = None,
    risk_free: o.RiskFree = None,
    expected_returns: o.ExpectedReturns = None,
    window: o.Window = None,
    min_history: o.MinHistory = None,
    as_of: o.AsOf = None,
    mandate: o.Mandate = None,
    holdings: o.Holdings = None,
    reference: o.Reference = None,
    value: o.Value = None,
    horizon: o.Horizon = None,
    exact: o.Exact = None,
    no_calibrate: o.NoCalibrate = False,
    seed: o.Seed = None,
    jobs: o.OneJob = None,
    book: o.Book = None,
    start: o.Start = None,
    rebalance: o.Rebalance = None,
    lookback: o.Lookback = None,
    max_age: o.MaxAge = None,
    input: o.Input = None,
    percent: o.Percent = None,
    assets: o.Assets = None,
    field: o.Field = None,
    sheet: o.Sheet = None,
    dayfirst: o.Dayfirst = None,
    decimal: o.Decimal = None,
    encoding: o.Encoding = None,
    timezone: o.Timezone = None,
    bar_minutes: o.BarMinutes = None,
    json: o.Json = False,
    out: o.Out = None,
) -> None:
    """Choose the next day's portfolio; with --book, keep the daily record."""
    run("allocate", files, locals())
