"""The calibrated VaR and shortfall, against the model's VaR.

    python benchmarks/calibration.py [--quick]

Each panel has 12 runs: three models, two objectives and two confidences. It takes about eight
minutes on one core; --quick leaves out `historical`, and takes two.
"""

import sys

import numpy as np
import pandas as pd
from _common import header, row
from _panels import awkward_panels, main_panels, unseen_panels, walk

from portopt.validation._base import pinball
from portopt.validation._clustering import dynamic_quantile
from portopt.validation._coverage import conditional_coverage, kupiec
from portopt.validation._shortfall import acerbi_szekely

MODELS = ["equal-normal", "ewma-normal", "historical"]
SERIES = ["model", "calibrated"]
TESTS = ["Kupiec", "conditional coverage", "dynamic quantile"]


def judge(daily: pd.DataFrame) -> dict[str, float]:
    """Test one run's two VaRs on the days that have both."""
    daily = daily.dropna(subset="calibrated_var")
    returns, p = daily["return"].to_numpy(), 1 - daily["confidence"].iloc[0]
    figures = {"confidence": daily["confidence"].iloc[0]}
    for name, column in (("model", "var"), ("calibrated", "calibrated_var")):
        var = daily[column].to_numpy()
        hits = -returns > var
        outcomes = (
            kupiec(returns, var, p),
            conditional_coverage(returns, var, p),
            dynamic_quantile(hits, var, p, np.random.default_rng(0)),
        )
        figures |= {f"{t} {name}": x.p_value >= 0.05 for t, x in zip(TESTS, outcomes, strict=True)}
        figures |= {f"rate {name}": hits.mean(), f"pinball {name}": pinball(returns, var, p).mean()}
    for name, prefix in (("model", ""), ("calibrated", "calibrated_")):
        var, shortfall = (daily[prefix + x].to_numpy() for x in ("var", "expected_shortfall"))
        outcome = acerbi_szekely(returns, var, shortfall, p, np.random.default_rng(0))
        figures[f"shortfall {name}"] = outcome.p_value >= 0.05
    return figures


def grid(returns: pd.DataFrame, models: list[str]) -> pd.DataFrame:
    """Return a row for each run."""
    runs = []
    for objective in ("min-var", "max-ratio"):
        result = walk(returns, model=models, confidence=[0.95, 0.99], objective=objective)
        runs += [judge(daily) for _, daily in result.daily.groupby(["model", "confidence"])]
    return pd.DataFrame(runs)


def report(name: str, runs: pd.DataFrame) -> None:
    at_99 = runs[runs["confidence"] == 0.99]
    rates = (at_99[f"rate {x}"] for x in SERIES)
    spans = " → ".join(f"{x.min():.1%}-{x.max():.1%}" for x in rates)
    passes = (
        " → ".join(str(runs[f"{t} {x}"].sum()) for x in SERIES) for t in (*TESTS, "shortfall")
    )
    loss = (runs["pinball calibrated"] / runs["pinball model"]).mean()
    row([name, len(runs), spans, *passes, f"{loss:.3f}"])


def main() -> None:
    models = MODELS[:2] if "--quick" in sys.argv else MODELS
    for panels in (main_panels() | awkward_panels(), unseen_panels()):
        header("panel", "runs", "99% VaR breached", *TESTS, "shortfall", "pinball / model's")
        grids = []
        for name, returns in panels.items():
            grids.append(grid(returns, models))
            report(name, grids[-1])
        report("**all**", pd.concat(grids))


if __name__ == "__main__":
    main()
