from itertools import product

import numpy as np
import pytest

import portopt
from portopt import InfeasibleError, InputError, Mandate, NotFoundError
from portopt._vocabulary import ObjectiveName
from portopt.risk._forecast import ParametricForecast, ScenarioForecast
from portopt.solvers._frontier import trace
from tests.support import breach, choice, dated, goal_of, random_mandate, random_returns

KINDS = {
    "parametric": lambda r: ParametricForecast(r.mean(axis=0), np.cov(r.T), 5.0),
    "singular": lambda r: ParametricForecast(r.mean(axis=0), np.cov(r[:4].T)),
    "historical": lambda r: ScenarioForecast(r.mean(axis=0), r),
    "fresh": lambda r: ScenarioForecast(r.mean(axis=0), r[::2].copy(), fresh=r[1::2].copy()),
    "smoothed": lambda r: ScenarioForecast(r.mean(axis=0), r, bandwidth=0.6),
    "tail": lambda r: ScenarioForecast(r.mean(axis=0), r, portopt.HillTail()),
}


@pytest.mark.parametrize(
    ("kind", "seed"), [*product(KINDS, [0, 1]), *product(["parametric", "singular"], [2, 3])]
)
def test_every_solver_and_objective_keeps_a_random_mandate(kind, seed):
    random = np.random.default_rng(seed)
    assets = random.integers(3, 9)
    forecast = KINDS[kind](random_returns(random, 300, assets))
    mandate, held, inside = random_mandate(random, assets, trading=seed % 4 > 0)
    probe = choice(forecast, goal_of(0.975), mandate, held)
    floor = probe.earns(inside) - 1e-5
    least = choice(forecast, goal_of(0.975, "min-var"), mandate, held, min_return=floor).solve()
    cap = probe.solver.var(least.weights) + 1e-4
    for objective in map(str, ObjectiveName):
        goal = goal_of(0.975, objective, 1e-4)
        day = choice(forecast, goal, mandate, held, min_return=floor, max_var=cap)
        try:
            solutions = [day.solve()]
        except portopt.NotFoundError as error:  # a riskless mix has no risk to share out
            assert (kind, objective) == ("singular", "risk-parity"), error
            continue
        if objective == "min-var":
            solutions += trace(day, 4, solutions[0].weights)
        for weights in (solution.weights for solution in solutions):
            cost = mandate.cost_bps / 1e4 / mandate.holding_days * np.abs(weights - held).sum()
            assert breach(mandate, weights, held) <= 1e-8, objective
            assert forecast.mean @ weights - cost >= floor - 1e-8, objective
            assert forecast.risk(weights, 0.975)[0] <= cap + 1e-8, objective


@pytest.mark.parametrize("objective", ["max-ratio", "min-var", "min-cvar"])
def test_the_order_of_assets_does_not_matter(objective):
    random = np.random.default_rng(0)
    returns = dated(random_returns(random, 300, 6))
    mandate, held, _ = random_mandate(random, 6)
    holdings = dict(zip(returns.columns, held, strict=True))
    options = {"mandate": mandate, "objective": objective, "calibrate": False}
    first = portopt.allocate(returns, holdings=holdings, **options).weights
    backwards = dict(reversed(holdings.items()))
    second = portopt.allocate(
        returns.sample(6, axis=1, random_state=1), holdings=backwards, **options
    )
    np.testing.assert_allclose(second.weights[first.index], first, atol=1e-7)


def test_costs_deter_a_trade_that_does_not_pay():
    returns = dated(random_returns(np.random.default_rng(1), 300, 4))
    held = dict.fromkeys(returns.columns, 0.25)
    free, costly = (
        portopt.allocate(returns, holdings=held, mandate={"cost_bps": bps}, calibrate=False)
        for bps in (0, 500)
    )
    assert free.turnover > 0.1
    assert costly.turnover == pytest.approx(0, abs=1e-8)


RETURNS = dated(random_returns(np.random.default_rng(2), 300, 10))


@pytest.mark.parametrize(
    ("options", "named", "unnamed"),
    [
        (
            {"mandate": {"max_weight": 0.08, "groups": {"g": {"assets": ["A1"], "max": 0.5}}}},
            ["max_weight", "10 assets at 8% can hold only 80%"],
            "groups",
        ),
        ({"mandate": {"min_weight": 0.2}}, ["10 assets at 20% need 200%"], "max_weight"),
        (
            {
                "mandate": {
                    "min_weight": 0.01,
                    "max_weight": 0.2,
                    "groups": {"pair": {"assets": ["A1", "A2"], "min": 0.5}},
                }
            },
            ["max_weight", "groups.pair.min", "most reachable for group pair is 40%"],
            "min_weight",
        ),
        (
            {"mandate": {"exposures": {"beta": {"loadings": {"A1": 2}, "min": 3}}}},
            ["exposures.beta.min", "most reachable for beta is 2"],
            "together",
        ),
        (
            {"mandate": {"assets": {"A1": {"min": 0.3, "max": 0.2}}}},
            ["assets.A1.min", "assets.A1.max"],
            "groups",
        ),
        (
            {"mandate": {"max_weight": 0.5, "max_turnover": 0.2}, "holdings": {"A0": 1.0}},
            ["max_weight", "max_turnover", "least turnover that would do is 100%"],
            "min_return",
        ),
        ({"min_return": 0.05}, ["min_return", "highest reachable return is"], "together"),
        ({"max_var": "0.002%"}, ["VaR cap is 0.002%", "least reachable is"], "search"),
    ],
)
def test_an_infeasible_mandate_names_just_the_rules_that_conflict(options, named, unnamed):
    with pytest.raises(InfeasibleError) as caught:
        portopt.allocate(RETURNS, **options)
    assert [words for words in named if words not in str(caught.value)] == []
    assert unnamed not in str(caught.value)


def test_a_search_that_misses_the_cap_claims_no_infeasibility_without_proof():
    with pytest.raises(NotFoundError, match="a lower one may exist"):
        portopt.allocate(RETURNS, model="historical", max_var=1e-5)
    with pytest.raises(InfeasibleError, match="least reachable"):
        portopt.allocate(RETURNS, model="historical", max_var=1e-5, exact=600)


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ({"max_wieght": 0.4}, "Did you mean 'max_weight'"),
        ({"groups": {"g": {"asets": ["A1"], "max": 0.1}}}, "Did you mean 'assets'"),
        ({"max_weight": 40}, "Write 40% as 0.40"),
        ({"max_weight": True}, "should be a number"),
        ({"max_weight": float("nan")}, "finite"),
        ({"groups": {"g": {"assets": ["A1"]}}}, "needs a min or a max"),
        ({"assets": {"A11": {"max": 0.1}}}, "'A11' under assets.*Did you mean 'A1'"),
        ({"exposures": {"e": {"loadings": {"a2": 1}, "max": 1}}}, "Did you mean 'A2'"),
        ({"lot": -1}, "'lot' is -1.*0 allows fractions"),
        ({"assets": {"A1": {"lot": -100}}}, r"'assets\.A1\.lot' is -100"),
        ({"cost_bps": "0.1%"}, "in basis points"),
        ({"assets": {"A1": {"cost_bps": "0.1%"}}}, r"'assets\.A1\.cost_bps'.*in basis points"),
        ({"min_trade": "1%"}, "an amount of money"),
        ({"holding_days": 0}, "number of days"),
        ({"max_assets": 2.5}, "integer"),
        ({"on_breach": "sell"}, "'hold' or 'reduce'"),
        ({"run": {"modle": "ewma-t"}}, "Did you mean 'model'"),
    ],
)
def test_mistakes_in_a_mandate(rules, message):
    with pytest.raises(InputError, match=message):
        portopt.allocate(RETURNS, mandate=rules)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_mandate_file_and_its_run_table(tmp_path, encoding):
    path = tmp_path / "fund.toml"
    text = (
        'max_weight = "15%"\r\n[run]\r\nmodel = "ewma-t"\r\nconfidence = 95\r\nno-calibrate = true'
    )
    path.write_bytes(text.encode(encoding))
    assert Mandate.from_toml(path).max_weight == 0.15
    result = portopt.allocate(RETURNS, mandate=path, confidence=0.975)
    assert (result.model, result.confidence) == ("ewma-t", 0.975)
    assert result.context.settings["calibrate"] is False
    assert result.weights.max() == pytest.approx(0.15)


def test_a_mandate_file_that_is_not_toml(tmp_path):
    (tmp_path / "fund.toml").write_text("max_weight = 0,4")
    with pytest.raises(InputError, match=r"fund\.toml is not valid TOML.*line 1"):
        Mandate.from_toml(tmp_path / "fund.toml")


def test_an_empty_mandate_file_is_not_a_mandate_without_rules(tmp_path):
    (tmp_path / "fund.toml").touch()
    with pytest.raises(InputError, match="empty"):
        Mandate.from_toml(tmp_path / "fund.toml")
