"""Model VaR against calibrated VaR, on the days that have both.

    python benchmarks/calibration.py

Each panel has 12 runs: three models, two objectives and two confidences.
"""

import pandas as pd
from _common import header, row
from _panels import awkward_panels, main_panels, walk

MODELS = ["equal-normal", "ewma-normal", "historical"]


def grid(returns: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each run, with the columns of `comparison` for each series."""
    tables = [
        walk(returns, model=MODELS, confidence=[0.95, 0.99], objective=objective).comparison.assign(
            objective=objective
        )
        for objective in ("min-var", "max-ratio")
    ]
    return pd.concat(tables).pivot(index=["objective", "model", "confidence"], columns="series")


def report(name: str, runs: pd.DataFrame) -> None:
    def both(passed: pd.DataFrame) -> str:
        return f"{passed['model'].sum()} → {passed['calibrated'].sum()}"

    rates = runs["exception_rate"].xs(0.99, level="confidence")
    spans = (f"{rates[x].min():.1%}-{rates[x].max():.1%}" for x in ("model", "calibrated"))
    pinball = (runs["pinball_loss"]["calibrated"] / runs["pinball_loss"]["model"]).mean()
    tests = (both(runs[test] >= 0.05) for test in ("kupiec_p", "conditional_coverage_p"))
    row([name, len(runs), " → ".join(spans), *tests, f"{pinball:.3f}"])


def main() -> None:
    header("panel", "runs", "99% VaR breached", "pass Kupiec", "pass cond. coverage", "pinball")
    grids = {name: grid(returns) for name, returns in main_panels().items()}
    for name, runs in grids.items():
        report(name, runs)
    report("**those three**", pd.concat(grids.values()))
    for name, returns in awkward_panels().items():
        report(name, grid(returns))


if __name__ == "__main__":
    main()
