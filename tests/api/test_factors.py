"""Given factors in allocations, limits, orders, shocks, walk-forwards and books."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import portopt
from portopt import InfeasibleError, InputError
from tests.support import dated

_RANDOM = np.random.default_rng(0)
FACTORS = dated(_RANDOM.normal(3e-4, 0.01, (330, 2)).round(4), ["Mkt-RF", "SMB"])
BETAS = np.array([[1.5, 0.2], [1.0, -0.4], [0.6, 0.8], [0.1, 0.0]])
RETURNS = dated(FACTORS.to_numpy() @ BETAS.T + _RANDOM.normal(0, 0.002, (330, 4)))
PRICES = 100 * (1 + RETURNS).cumprod()
OPTIONS = {"model": "factor-t", "factors": FACTORS}
FLOOR = {"exposures": {"market": {"factor": "Mkt-RF", "min": 0.8}}}


def allocate(data=PRICES, **options):
    return portopt.allocate(
        data, **OPTIONS | {"objective": "min-var", "calibrate": False} | options
    )


def test_frenchs_file_is_read_as_it_comes_and_the_parts_add_up_to_the_var(tmp_path):
    rows = [
        f"{day:%Y%m%d},{a:8.2f},{b:8.2f},   0.009" for day, a, b in (100 * FACTORS).itertuples()
    ]
    lines = ["This file was created from a database.", "", ",Mkt-RF,SMB,RF", *rows, "", "Copyright"]
    (path := tmp_path / "factors.csv").write_text("\r\n".join(lines))
    result = allocate(factors=path, horizon=10, mandate={"min_weight": 0.15})
    rows = result.to_dict()["factors"]
    assert [row["factor"] for row in rows] == ["Mkt-RF", "SMB", "specific"]
    assert [row["exposure"] for row in rows[:2]] == pytest.approx(result.weights @ BETAS, abs=0.02)
    assert sum(row["var"] for row in rows) == pytest.approx(result.var)
    assert result.var == pytest.approx(allocate(horizon=10, mandate={"min_weight": 0.15}).var)
    result.save(tmp_path / "out")
    assert list(pd.read_csv(tmp_path / "out/factors.csv")) == ["factor", "exposure", "var"]


def test_factors_that_end_before_the_prices_are_refused_with_the_last_day_that_would_do():
    early, last = FACTORS.iloc[:-5], f"{FACTORS.index[-6]:%Y-%m-%d}"
    with pytest.raises(InputError, match=f"--as-of {last}"):
        allocate(factors=early)
    assert allocate(factors=early, as_of=last).var == pytest.approx(allocate(as_of=last).var)
    assert "--factors" in " ".join(allocate(model="equal-t", factors=early).context.warnings)


def test_a_walk_keeps_the_days_limit_and_does_not_look_ahead():
    changed = FACTORS.copy()
    changed.iloc[320:] *= -3
    options = {"objective": "min-var", "mandate": FLOOR, "start": RETURNS.index[310], "jobs": 1}
    first, second = (
        portopt.run_backtest(PRICES, **OPTIONS | options | {"factors": x})
        for x in (FACTORS, changed)
    )
    assert_frame_equal(first.weights[:11], second.weights[:11], check_exact=True)
    assert not first.weights[11:12].equals(second.weights[11:12])
    assert first.weights[RETURNS.columns].to_numpy() @ BETAS[:, 0] == pytest.approx(0.8, abs=0.03)


def test_a_limit_on_a_factor_holds_in_the_target_and_the_orders():
    result = allocate(mandate=FLOOR, value=20_000)
    (limit,), (after,) = result.limits, result.after_trading["limits"]
    assert limit["binding"] and limit["shadow_price"] > 0
    assert limit["value"] == pytest.approx(result.factors["exposure"][0]) == pytest.approx(0.8)
    assert after["rule"] == "exposures.market.min" and 0.8 - 1e-8 <= after["value"] < 0.81


def test_a_limit_on_a_factor_that_is_out_of_reach_is_a_breach():
    held, mandate = pd.Series({"A3": 1.0}, name="weight"), FLOOR | {"max_turnover": 0.2}
    with pytest.raises(InfeasibleError, match=r"exposures\.market\.min"):
        allocate(mandate=mandate, holdings=held)
    result = allocate(mandate=mandate | {"on_breach": "reduce"}, holdings=held)
    assert result.status == "breach" and result.weights["A0"] == pytest.approx(0.1)
    measured = portopt.measure_risk(PRICES, weights=held, mandate=FLOOR, **OPTIONS)
    assert measured.limits[0]["breached"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "equal-t", "factors": None}, "needs a factor model"),
        ({"factors": None}, "'Mkt-RF'.*PC1"),
        ({"mandate": {"exposures": {"x": {"max": 1}}}}, "either `loadings` or a `factor`"),
    ],
)
def test_a_limit_without_its_factor_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        allocate(**{"mandate": FLOOR} | options)


def test_a_shock_to_factors_moves_each_asset_by_its_betas():
    weights = dict.fromkeys(RETURNS, 0.25)

    def moves(shock):
        result = portopt.stress_test(PRICES, weights=weights, shock=shock, **OPTIONS)
        return 4 * result.scenarios[0]["contributions"].to_numpy()

    assert moves(["Mkt-RF=-10%", "SMB=5%"]) == pytest.approx(BETAS @ [-0.1, 0.05], abs=0.004)
    # Given the market, the fall of an asset that loads on size says that size fell.
    both = moves({"Mkt-RF": 0.0, "A2": -0.08})
    assert both[2] == -0.08 and both[1] == pytest.approx(0.04, abs=0.01)
    with pytest.raises(InputError, match="Mkt-RF"):
        moves("Mkt=-10%")


def test_a_book_takes_new_factors_each_day_and_follows_the_walk(tmp_path):
    options = {"mandate": FLOOR | {"cost_bps": 5}, "objective": "min-var", "model": "factor-t"}
    for end in (325, 326, 329, 329):
        data, book = PRICES.iloc[:end], tmp_path / "fund.db"
        result = allocate(data, factors=FACTORS.iloc[:end], book=book, **options)
    walk = portopt.run_backtest(PRICES, factors=FACTORS, start=PRICES.index[325], **options)
    np.testing.assert_allclose(result.weights, walk.weights[RETURNS.columns].iloc[-1], atol=1e-9)
    assert result.factors["var"].sum() == pytest.approx(result.var) and result.limits[0]["binding"]
    assert result.history.changes["as_of"].nunique() == 1
