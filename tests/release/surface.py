"""Describes what programs can rely on: names, arguments, flags, fields, columns and figures.

``python -m tests.release.surface`` prints the description, which is frozen for each release.
"""

import inspect
import json
import tempfile
from pathlib import Path

import typer

import portopt
from portopt.cli._main import app

#: Tables and fields whose names are the data's own, and not ours.
ASSETS = ("SIM1", "SIM2", "SIM3", "SIM4")


def _arguments(thing):
    try:
        parameters = inspect.signature(thing).parameters.values()
    except ValueError:  # an exception
        return []
    return [
        [x.name, x.kind.name, repr(x.default) if _is_plain(x.default) else None]
        for x in parameters
        if not x.name.startswith("_")
    ]


def _is_plain(value):
    return value is None or isinstance(value, str | int | float | tuple)


def names():
    found = {}
    for name in portopt.__all__:
        thing = getattr(portopt, name)
        members = {
            x for kind in getattr(thing, "__mro__", ()) if _is_ours(kind) for x in vars(kind)
        }
        members |= set(getattr(thing, "__dataclass_fields__", ()))
        members |= set(getattr(thing, "model_fields", ()))
        found[name] = {
            "arguments": [] if name == "Mandate" else _arguments(thing),
            "members": sorted(x for x in members if not x.startswith("_")),
        }
    return found


def _is_ours(kind):
    return kind.__module__.partition(".")[0] in ("portopt", "estimators", "scenarios")


def flags():
    return {
        name: sorted(x for p in command.params for x in (*p.opts, *p.secondary_opts) if x[0] == "-")
        for name, command in typer.main.get_command(app).commands.items()
    }


def results():
    prices = 100 * (1 + portopt.simulate_market(4, 620)).cumprod()
    held = dict(zip(ASSETS, (0.4, 0.3, 0.2, 0.1), strict=True))
    rules = {"max_weight": 0.5, "max_turnover": 0.4}
    backtest = portopt.run_backtest(
        prices, model=["equal-t", "ewma-normal"], start=prices.index[100], points=3, jobs=1
    )
    series = backtest.daily.query("model == 'equal-t'")[["date", "return", "var"]]
    with tempfile.TemporaryDirectory() as folder:
        book = Path(folder, "book.db")
        booked = portopt.allocate(prices, book=book, start=prices.index[540], value=1e6)
        history = portopt.read_history(book)
    return {
        "allocate": portopt.allocate(prices, holdings=held, value=1e6, mandate=rules),
        "book": booked,
        "history": history,
        "risk": portopt.measure_risk(prices, held, model="historical", horizon=10),
        "frontier": portopt.efficient_frontier(prices, model="ewma-t", points=3, holdings=held),
        "backtest": backtest,
        "validate": portopt.validate_var(series),
        "inspect": portopt.inspect_data(prices),
        "stress": portopt.stress_test(prices, held, shock={"SIM1": -0.1}),
    }


def _paths(value, prefix=""):
    if isinstance(value, list):
        return {path for item in value for path in _paths(item, f"{prefix}[]")}
    if not isinstance(value, dict):
        return set()
    return {
        path
        for key, item in value.items()
        for path in (f"{prefix}.{key}", *_paths(item, f"{prefix}.{key}"))
    }


def outputs(made):
    return {
        name: {
            "fields": sorted(_paths(result.to_dict())),
            "columns": {stem: list(table.columns) for stem, table in result.tables().items()},
        }
        for name, result in made.items()
    }


def figures(made):
    summary = made["backtest"].summary
    return {
        "weights": made["allocate"].weights.tolist(),
        "allocation": [made["allocate"].var, made["allocate"].expected_return],
        "book": [made["book"].var, made["book"].expected_shortfall],
        "risk": [made["risk"].var, made["risk"].expected_shortfall],
        "frontier": [point.var for point in made["frontier"].points],
        "exceptions": summary["exceptions"].tolist(),
        "capital": summary["capital"].tolist(),
        "kupiec": summary["kupiec_p"].tolist(),
        "equal_weight": [made["backtest"].equal_weight["return"].sum()],
    }


if __name__ == "__main__":
    made = results()
    parts = {"names": names(), "flags": flags(), "outputs": outputs(made), "figures": figures(made)}
    lines = (
        f"{json.dumps(part)}: {{\n"
        + ",\n".join(f" {json.dumps(key)}: {json.dumps(x)}" for key, x in content.items())
        + "\n}"
        for part, content in parts.items()
    )
    print("{\n" + ",\n".join(lines) + "\n}")
