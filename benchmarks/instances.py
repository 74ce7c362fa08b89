"""The scenario search and its proofs on the reference instances.

    python benchmarks/instances.py [EXACT_SECONDS]

Gaps are the worst of five seeds against the listed best; a negative one beats it.
"""

import sys
from functools import partial

import numpy as np
import pandas as pd
from _common import header, reference_data, row, timed

import portopt


def main(seconds: float) -> None:
    folder, gaps = reference_data(), []
    portopt.allocate(portopt.simulate_market(2, 200), model="historical")  # loads the compiled code
    header(
        "assets", "days", "level", "VaR gap", "ratio gap", "search s", "VaR proof", "ratio proof"
    )
    for case in pd.read_csv(folder / "scenario_var_instances.csv").itertuples():
        returns = portopt.read_returns(folder / "markets" / case.data).loc[: case.end]
        market = portopt.read_market(returns.iloc[-case.days :, : case.assets])
        solve = partial(
            portopt.allocate,
            market,
            model="historical",
            confidence=case.confidence,
            calibrate=False,
        )
        safest = [timed(partial(solve, objective="min-var", seed=seed)) for seed in range(5)]
        best = [timed(partial(solve, seed=seed)) for seed in range(5)]
        var_gap = max(result.var for _, result in safest) / case.min_var - 1
        ratio_gap = 1 - min(result.ratio for _, result in best) / case.max_ratio
        gaps += [var_gap, ratio_gap]
        proofs = []
        for objective, figure in (("min-var", "var"), ("max-ratio", "ratio")):
            took, result = timed(partial(solve, objective=objective, exact=seconds))
            if result.status == "optimal":
                proofs.append(f"proven in {took:.1f} s")
            elif result.bound is None:
                proofs.append("no bound")
            else:
                proofs.append(f"bound {result.bound / getattr(result, figure) - 1:+.0%}")
        slowest = max(took for took, _ in safest + best)
        shown = (f"{round(gap, 4) + 0.0:+.2%}" for gap in (var_gap, ratio_gap))
        row([case.assets, case.days, f"{case.confidence:.1%}", *shown, f"{slowest:.2f}", *proofs])
    print(f"\nMean gap {np.mean(gaps):+.3%}, worst {np.max(gaps):+.3%}.")


if __name__ == "__main__":
    main(float(sys.argv[1]) if sys.argv[1:] else 60)
