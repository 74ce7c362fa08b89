"""``portopt inspect``"""

from portopt.cli import _options as o
from portopt.cli._run import run


def inspect(
    files: o.Files,
    as_of: o.AsOf = None,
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
    """Show what was read, likely faults in the data, statistics and tails."""
    run("inspect_data", files, locals())
