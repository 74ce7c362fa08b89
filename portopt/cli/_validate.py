"""``portopt validate``"""

from portopt.cli import _options as o
from portopt.cli._run import run


def validate(
    files: o.VarFile,
    confidence: o.Confidence = None,
    sign: o.Sign = None,
    lookback: o.Lookback = None,
    seed: o.Seed = None,
    percent: o.Percent = None,
    sheet: o.Sheet = None,
    dayfirst: o.Dayfirst = None,
    decimal: o.Decimal = None,
    encoding: o.Encoding = None,
    json: o.Json = False,
    out: o.Out = None,
) -> None:
    """Test any system's VaR series, and work out its zone and capital."""
    run("validate_var", [files], locals())
