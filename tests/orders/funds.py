"""Made-up funds, and an audit of their orders that shares no code with the package."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from portopt import Mandate, MarketData
from portopt.data import Holdings
from portopt.mandate._compile import compile_mandate
from portopt.orders._orders import make_orders
from portopt.statement._valuation import value_holdings


def market_at(prices, stale=()):
    """Three days at these prices, of which the ``stale`` assets miss the last."""
    table = pd.DataFrame([prices] * 3, pd.bdate_range("2024-01-01", periods=3), dtype=float)
    table.loc[table.index[-1], list(stale)] = np.nan
    return MarketData((table / table.shift() - 1).iloc[1:], table)


def quantities(units, cash=0.0):
    return Holdings("quantities", pd.Series(units, dtype=float), cash=cash)


@dataclass
class Fund:
    prices: pd.Series
    units: pd.Series
    cash: float
    target: pd.Series
    rules: dict
    stale: tuple = ()
    covariance: np.ndarray | None = None

    def __post_init__(self):
        for name in ("prices", "units", "target"):
            values = pd.Series(getattr(self, name), dtype=float)
            setattr(self, name, values.reindex(pd.Series(self.prices).index, fill_value=0.0))
        self.value = self.units @ self.prices + self.cash
        self.buffer = self.rules.get("cash_buffer", 0.0) * self.value
        self.invested = self.value - self.buffer
        self.held = (self.units * self.prices).to_numpy() / self.invested

    def each(self, key, general, default):
        own, usual = self.rules.get("assets", {}), self.rules.get(general, default)
        return np.array([own.get(name, {}).get(key, usual) for name in self.prices.index], float)

    def var(self, weights):
        deviation = np.sqrt(weights @ self.covariance @ weights)
        return 2.33 * deviation, 2.33 * self.covariance @ weights / (deviation or 1.0)

    def orders(self):
        market, mandate = market_at(self.prices, self.stale), Mandate(**self.rules)
        holdings = quantities(self.units, self.cash)
        account = value_holdings(holdings, market, cash_buffer=mandate.cash_buffer).account
        rulebook = compile_mandate(mandate, self.prices.index)
        return make_orders(self.target.to_numpy(), account, rulebook, {"max_var": self.var})

    def after(self, trades):
        """Return the cash, weights and turnover that each row of trades leads to."""
        money = trades * self.prices.to_numpy()
        cost = np.abs(money) @ self.each("cost_bps", "cost_bps", 0) / 1e4
        worth = (self.units.to_numpy() + trades) * self.prices.to_numpy()
        turnover = np.abs(money).sum(axis=1) / self.invested - abs(1 - self.held.sum())
        cash = self.cash - money.sum(axis=1) - cost
        return cash, worth / self.invested, turnover

    def excesses(self, weights, turnover):
        """Yield each rule's key and by how much each row of weights passes it."""
        rules, names = self.rules, self.prices.index
        for side, sign, default in (("min", -1, 0), ("max", 1, 100)):
            limits = self.each(side, f"{side}_weight", default)
            for at, name in enumerate(names):
                own = side in rules.get("assets", {}).get(name, {})
                key = f"assets.{name}.{side}" if own else f"{side}_weight"
                yield key, sign * (weights[:, at] - limits[at])
            for name, group in rules.get("groups", {}).items():
                if side in group:
                    total = weights @ names.isin(group["assets"])
                    yield f"groups.{name}.{side}", sign * (total - group[side])
            for name, rule in rules.get("exposures", {}).items():
                if side in rule:
                    loadings = pd.Series(rule["loadings"]).reindex(names).fillna(0).to_numpy()
                    excess = sign * (weights @ loadings - rule[side])
                    yield f"exposures.{name}.{side}", excess / np.abs(loadings).max()
        if "max_turnover" in rules:
            yield "max_turnover", turnover - rules["max_turnover"]
        if "max_assets" in rules:
            yield "max_assets", (weights > 1e-8).sum(axis=1) - rules["max_assets"]
        if "min_position" in rules:
            for column in weights.T:
                yield "min_position", np.where(column > 1e-8, rules["min_position"] - column, 0)
        if "max_var" in rules:
            variance = ((weights @ self.covariance) * weights).sum(axis=1)
            yield "max_var", 2.33 * np.sqrt(variance) - rules["max_var"]

    def worse_than_allowed(self, trades, tolerance=1e-7):
        """Return, by key, which rows of trades break a rule by more than the target does."""
        target = self.target.to_numpy()[None]
        turnover = np.abs(target - self.held).sum(axis=1) - abs(1 - self.held.sum())
        pairs = self.excesses(*self.after(trades)[1:]), self.excesses(target, turnover)
        broken = {}
        for (key, excess), (_, at_target) in zip(*pairs, strict=True):
            broken[key] = broken.get(key, False) | (excess > max(at_target[0], 0) + tolerance)
        return broken


def trades_of(orders):
    return orders.table["trade_units"].iloc[:-1].to_numpy(dtype=float)


def random_fund(random, assets, value, *, extras=True):
    """A fund whose rules bind at the target, as they do after optimising.

    ``extras`` adds fractions, stale prices, a cap on VaR and rules that the target breaks.
    """

    def sometimes(chance=0.5):
        return random.random() < chance

    names = [f"A{at}" for at in range(assets)]
    prices = np.exp(random.uniform(np.log(5), np.log(500), assets)).round(2)
    target = random.dirichlet(np.ones(assets)) * (random.random(assets) < 0.8)
    target[0] += 0.2 / assets
    target /= target.sum()
    drift = random.choice([0.05, 0.3, 1.0])
    held = (1 - drift) * target + drift * random.dirichlet(np.ones(assets))
    units = np.ceil(held * value / prices) + 0.25 * (random.random(assets) < 0.1)
    cash = random.choice([0, 0.01, 0.3, -0.2]) * value
    loosen = -0.01 if extras and sometimes(0.15) else 0.0
    members = random.permutation(assets)[: max(assets // 2, 1)]
    loadings = random.uniform(-2, 15, assets)
    lots = [1, 1, 10, 100, 0, 0.1] if extras else [1, 1, 2, 5]
    offered = {
        "max_weight": min(target.max() + loosen, 1),
        "assets": {"A0": {"min": target[0], "lot": random.choice(lots), "cost_bps": 30}},
        "groups": {
            "some": {
                "assets": [names[at] for at in members],
                random.choice(["min", "max"]): np.clip(target[members].sum() + loosen, 0, 1),
            }
        },
        "exposures": {
            "duration": {
                "loadings": dict(zip(names, loadings, strict=True)),
                random.choice(["min", "max"]): loadings @ target,
            }
        },
        "max_assets": int((target > 0).sum()),
        "min_position": target[target > 0].min(),
        "lot": random.choice(lots),
        "cost_bps": random.choice([2, 10, 100]),
        "cash_buffer": 0.02,
        "min_trade": value / assets * random.choice([0.02, 0.2]),
    }
    rules = {key: rule for key, rule in offered.items() if sometimes()}
    factors = random.normal(0.005, 0.005, (assets, 3))
    covariance = factors @ factors.T + np.diag(random.uniform(0.002, 0.02, assets) ** 2)
    stale = (names[-1],) if extras and sometimes(0.15) else ()
    series = (pd.Series(values, names) for values in (prices, units))
    fund = Fund(*series, cash, pd.Series(target, names), rules, stale, covariance)
    if sometimes():
        turnover = np.abs(target - fund.held).sum() - abs(1 - fund.held.sum())
        rules["max_turnover"] = np.clip(turnover + loosen, 0, 2)
    if extras and sometimes():
        rules["max_var"] = fund.var(target)[0]
    return fund
