"""How long orders take, and how near they come to those of one plain integer program.

Made-up funds with a target on its limits, as an optimiser leaves it. Takes about 20 seconds.
"""

import statistics
import time
from typing import Any

import numpy as np
import pandas as pd
from _common import header, row
from scipy.optimize import Bounds, LinearConstraint, milp

from portopt import Mandate, MarketData
from portopt.data import Holdings
from portopt.mandate._compile import compile_mandate
from portopt.orders._orders import Orders, make_orders
from portopt.statement._valuation import value_holdings

KINDS = ("lots of 1", "lots of 100, min_trade, VaR cap", "a group fixed at one weight")


class Fund:
    def __init__(self, assets: int, value: float, kind: str, seed: int) -> None:
        random = np.random.default_rng(seed)
        names = [f"A{at}" for at in range(assets)]
        self.prices = np.exp(random.uniform(np.log(10), np.log(500), assets)).round(2)
        target = np.minimum(random.dirichlet(np.ones(assets)), 2 / assets)
        self.target = pd.Series(target / target.sum(), names)
        held = 0.9 * self.target.to_numpy() + 0.1 * random.dirichlet(np.ones(assets))
        self.units = np.round(held * value / self.prices)
        self.value = float(self.units @ self.prices)
        self.durations = random.uniform(0, 15, assets)
        self.members = np.arange(assets) < assets // 3
        factors = random.normal(0.005, 0.005, (assets, 3))
        self.covariance = factors @ factors.T + np.diag(random.uniform(0.002, 0.02, assets) ** 2)

        table = pd.DataFrame([self.prices] * 2, pd.bdate_range("2024-01-01", periods=2), names)
        self.market = MarketData(table.iloc[1:] * 0, table)
        self.holdings = Holdings("quantities", pd.Series(self.units, names))
        group = {"assets": names[: assets // 3], "min": self.target @ self.members}
        loadings = dict(zip(names, self.durations, strict=True))
        rules: dict[str, Any] = {
            "max_weight": self.target.max(),
            "groups": {"some": group},
            "exposures": {"duration": {"loadings": loadings, "max": self.target @ self.durations}},
            "max_turnover": (self.target - self.units * self.prices / self.value).abs().sum(),
            "cost_bps": 10,
        }
        if kind == KINDS[1]:
            rules |= {"lot": 100, "min_trade": 0.05 * value / assets}
            rules["max_var"] = self.var(self.target.to_numpy())[0]
        if kind == KINDS[2]:
            group["max"] = group["min"]
        self.mandate = Mandate(**rules)

    def var(self, weights: np.ndarray) -> tuple[float, np.ndarray]:
        pull = self.covariance @ weights
        deviation = np.sqrt(weights @ pull)
        return 2.33 * deviation, 2.33 * pull / deviation

    def orders(self) -> tuple[float, Orders]:
        began = time.process_time()
        account = value_holdings(self.holdings, self.market).account
        rulebook = compile_mandate(self.mandate, self.target.index)
        orders = make_orders(self.target.to_numpy(), account, rulebook, {"max_var": self.var})
        return time.process_time() - began, orders

    def least_distance(self, seconds: float) -> float:
        """Return a distance that no orders of the first kind come below, by a textbook program.

        Its columns are each asset's units bought, units sold and distance, in basis points.
        """
        rules, target = self.mandate, 1e4 * self.target.to_numpy()
        unit, count = 1e4 * self.prices / self.value, len(target)
        held, none = self.units * unit, np.zeros(count)
        change = np.hstack((np.diag(unit), -np.diag(unit), np.zeros((count, count))))
        distance = np.hstack((np.zeros((count, 2 * count)), np.eye(count)))
        traded = np.concatenate((unit, unit, none))
        floor, cap = 1e4 * rules.groups["some"].min, 1e4 * rules.exposures["duration"].max
        result = milp(
            distance.sum(axis=0),
            integrality=traded > 0,
            bounds=Bounds(0, np.inf),
            constraints=[
                LinearConstraint(change, -held, 1e4 * rules.max_weight - held),
                LinearConstraint(change - distance, ub=target - held),
                LinearConstraint(change + distance, lb=target - held),
                LinearConstraint(change.sum(axis=0) + rules.cost_bps / 1e4 * traded, ub=0),
                LinearConstraint(traded, ub=1e4 * rules.max_turnover),
                LinearConstraint(self.members @ change, lb=floor - self.members @ held),
                LinearConstraint(self.durations @ change, ub=cap - self.durations @ held),
            ],
            options={"time_limit": seconds},
        )
        return result.mip_dual_bound / 1e4

    def distance(self, orders: Orders) -> float:
        return float(np.abs(orders.weights - self.target).sum())


def main() -> None:
    header("assets", "fund", "mandate", "median ms", "most ms", "distance, bp", "rule broken in")
    for assets, value in ((10, 1e7), (20, 1e7), (100, 1e8), (500, 1e8)):
        for kind in KINDS:
            funds = [Fund(assets, value, kind, seed) for seed in range(5)]
            seconds, orders = zip(*(fund.orders() for fund in funds), strict=True)
            times = (f"{1e3 * pick(seconds):.0f}" for pick in (statistics.median, max))
            distance = 1e4 * statistics.median(map(Fund.distance, funds, orders))
            broken = f"{sum(bool(each.broken) for each in orders)} of {len(funds)}"
            row((assets, f"{value:,.0f}", kind, *times, f"{distance:.1f}", broken))

    header("assets", "fund", "mean distance, bp", "proven least, bp", "largest gap, bp")
    for assets, value in ((10, 1e5), (20, 1e5), (20, 1e7), (50, 1e6)):
        funds = [Fund(assets, value, KINDS[0], seed) for seed in range(5)]
        found = 1e4 * np.array([fund.distance(fund.orders()[1]) for fund in funds])
        least = 1e4 * np.array([fund.least_distance(seconds=2) for fund in funds])
        figures = found.mean(), least.mean(), (found - least).max()
        row((assets, f"{value:,.0f}", *(f"{figure:.1f}" for figure in figures)))


if __name__ == "__main__":
    main()
