"""``portopt frontier``"""

from portopt.cli import _options as o
from portopt.cli._run import run


def frontier(
    files: o.Files,
    model: o.Models = None,
    confidence: o.Confidences = None,
    points: o.Points = None,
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
    value: o.Value = None,
    horizon: o.Horizon = None,
    exact: o.Exact = None,
    no_calibrate: o.NeverCalibrated = False,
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
    """Trace efficient frontiers, one for each model and confidence."""
    run("efficient_frontier", files, locals())
