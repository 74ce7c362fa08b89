"""``portopt risk``"""

from portopt.cli import _options as o
from portopt.cli._run import run


def risk(
    files: o.Files,
    weights: o.Weights = None,
    model: o.Model = None,
    confidence: o.Confidence = None,
    var_from: o.VarFrom = None,
    risk_free: o.RiskFree = None,
    expected_returns: o.ExpectedReturns = None,
    window: o.Window = None,
    min_history: o.MinHistory = None,
    as_of: o.AsOf = None,
    mandate: o.Mandate = None,
    reference: o.Reference = None,
    value: o.Value = None,
    horizon: o.Horizon = None,
    no_calibrate: o.NoCalibrate = False,
    seed: o.Seed = None,
    jobs: o.OneJob = None,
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
    """Measure the VaR and expected shortfall of given weights."""
    run("measure_risk", files, locals())
