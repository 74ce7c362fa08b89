"""The calibrated VaR and shortfall, against the model's VaR and the calibration of portopt 0.1.0.

    python benchmarks/calibration.py [--quick]

Each panel has 12 runs: three models, two objectives and two confidences. It takes about eight
minutes on one core; --quick leaves out `historical`, and takes two.
"""

import sys

import numpy as np
import pandas as pd
from _common import header, row
from _panels import awkward_panels, main_panels, unseen_panels, walk

from estimators._base import Array
from portopt.validation._base import pinball
from portopt.validation._clustering import dynamic_quantile
from portopt.validation._coverage import conditional_coverage, kupiec
from portopt.validation._shortfall import acerbi_szekely

MODELS = ["equal-normal", "ewma-normal", "historical"]
TESTS = ["Kupiec", "conditional coverage", "dynamic quantile"]


def first_recipe(returns: pd.DataFrame, daily: pd.DataFrame, weights: Array) -> Array:
    """Return the calibrated VaR of portopt 0.1.0: one symmetric EWMA and one order statistic."""
    values, confidence = returns.fillna(0.0).to_numpy(), daily["confidence"].iloc[0]
    decay = 0.94 ** np.arange(249, -1, -1)
    ratios: list[float] = []
    var, theta = np.full(len(daily), np.nan), 0.0
    rows = returns.index.get_indexer(daily["date"])
    for day, (at, loss) in enumerate(zip(rows, -daily["return"], strict=True)):
        scale = np.sqrt((values[at - 250 : at] @ weights[day]) ** 2 @ decay / decay.sum())
        if len(ratios) >= 250:
            recent = np.sort(ratios[-1000:])
            q = recent[int(np.ceil(confidence * (len(recent) + 1) - 1e-9)) - 1]
            var[day] = scale * (q + max(q, 1.0) * np.expm1(theta))
            theta = min(max(theta + 0.02 * ((loss > var[day]) - (1 - confidence)), -1.0), 2.0)
        ratios.append(min(max(loss / scale, -50.0), 50.0))
    return var


def judge(daily: pd.DataFrame, before: Array) -> dict[str, float]:
    """Test one run's three VaRs on the days that have them all."""
    daily = daily.assign(before=before).dropna(subset=["before", "calibrated_var"])
    returns, p = daily["return"].to_numpy(), 1 - daily["confidence"].iloc[0]
    figures = {"confidence": daily["confidence"].iloc[0]}
    for name, column in (("model", "var"), ("before", "before"), ("now", "calibrated_var")):
        var = daily[column].to_numpy()
        hits = -returns > var
        outcomes = (
            kupiec(returns, var, p),
            conditional_coverage(returns, var, p),
            dynamic_quantile(hits, var, p, np.random.default_rng(0)),
        )
        figures |= {f"{t} {name}": x.p_value >= 0.05 for t, x in zip(TESTS, outcomes, strict=True)}
        figures |= {f"rate {name}": hits.mean(), f"pinball {name}": pinball(returns, var, p).mean()}
    for name, prefix in (("model", ""), ("now", "calibrated_")):
        var, shortfall = (daily[prefix + x].to_numpy() for x in ("var", "expected_shortfall"))
        outcome = acerbi_szekely(returns, var, shortfall, p, np.random.default_rng(0))
        figures[f"shortfall {name}"] = outcome.p_value >= 0.05
    return figures


def grid(returns: pd.DataFrame, models: list[str]) -> pd.DataFrame:
    """Return a row for each run."""
    runs = []
    for objective in ("min-var", "max-ratio"):
        result = walk(returns, model=models, confidence=[0.95, 0.99], objective=objective)
        for _, daily in result.daily.groupby(["model", "confidence"]):
            weights = result.weights.loc[daily.index, returns.columns].to_numpy()
            runs.append(judge(daily, first_recipe(returns, daily, weights)))
    return pd.DataFrame(runs)


def report(name: str, runs: pd.DataFrame) -> None:
    def passes(test: str, *series: str) -> str:
        return " → ".join(str(runs[f"{test} {x}"].sum()) for x in series)

    at_99 = runs[runs["confidence"] == 0.99]
    rates = (at_99[f"rate {x}"] for x in ("model", "now"))
    spans = " → ".join(f"{x.min():.1%}-{x.max():.1%}" for x in rates)
    tests = (passes(test, "model", "before", "now") for test in TESTS)
    losses = (runs["pinball now"] / runs[f"pinball {x}"] for x in ("model", "before"))
    shortfall = passes("shortfall", "model", "now")
    row([name, len(runs), spans, *tests, shortfall, *(f"{x.mean():.3f}" for x in losses)])


def main() -> None:
    models = MODELS[:2] if "--quick" in sys.argv else MODELS
    pinballs = "pinball / model's", "pinball / 0.1.0's"
    for panels in (main_panels() | awkward_panels(), unseen_panels()):
        header("panel", "runs", "99% VaR breached", *TESTS, "shortfall", *pinballs)
        grids = []
        for name, returns in panels.items():
            grids.append(grid(returns, models))
            report(name, grids[-1])
        report("**all**", pd.concat(grids))


if __name__ == "__main__":
    main()
