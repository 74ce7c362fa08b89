"""``portopt backtest``"""

from portopt.cli import _options as o
from portopt.cli._run import run


def backtest(
    files: o.Files,
    model: o.Models = None,
    confidence: o.Confidences = None,
    start: o.Start = None,
    end: o.End = None,
    weights: o.Weights = None,
    rebalance: o.Rebalance = None,
    lookback: o.Lookback = None,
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
    reference: o.Reference = None,
    value: o.Value = None,
    exact: o.Exact = None,
    no_calibrate: o.NoCalibrate = False,
    points: o.Points = None,
    seed: o.Seed = None,
    jobs: o.Jobs = None,
    scheduler: o.Scheduler = None,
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
    """Walk each model forward day by day, and compare their records."""
    run("run_backtest", files, locals())
