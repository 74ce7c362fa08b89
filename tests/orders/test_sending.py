"""What stands between chosen orders and a broker: the last check, and the blotter."""

import numpy as np
import pandas as pd
import pytest

import portopt
from portopt._errors import NumericalError
from portopt.cli._main import main
from portopt.orders import _orders

PRICES = (100 * (1 + portopt.simulate_market(3, 80, seed=3)).cumprod()).round(2)
HELD = pd.Series({"SIM1": 900, "SIM2": 100}, name="quantity")
TARGET = {"SIM2": 0.3, "SIM3": 0.7}
OPTIONS = {"calibrate": False, "min_history": 20, "holdings": HELD, "weights": TARGET}


def allocate(**options):
    return portopt.allocate(PRICES, **OPTIONS | options)


@pytest.mark.parametrize(
    ("error", "fault"), [([0, 0, -1], "more units than are held: SIM1"), ([0, 5, 0], "cash")]
)
def test_the_last_check_stops_a_faulty_search(monkeypatch, error, fault):
    search = _orders.search

    def faulty(*arguments):
        found = search(*arguments)
        found.trades[:] += error
        return found

    monkeypatch.setattr(_orders, "search", faulty)
    with pytest.raises(NumericalError, match=fault):
        allocate()


def test_the_last_check_counts_costs_against_the_cash(monkeypatch):
    """These orders would leave cash if trading were free."""
    free, search = allocate(), _orders.search
    assert 0 <= free.cash_left < 0.01 * free.value

    def blind_to_costs(*arguments):
        found = search(*arguments)
        found.trades[:] = free.orders.set_index("asset")["trade_units"][["SIM2", "SIM3", "SIM1"]]
        return found

    monkeypatch.setattr(_orders, "search", blind_to_costs)
    with pytest.raises(NumericalError, match="spend cash that is not there"):
        allocate(mandate={"cost_bps": 100})


def test_one_result_leaves_one_amount_of_cash():
    """A position that is given by its value is not a whole number of units."""
    values = pd.Series({"SIM1": 4e6, "SIM2": 3e6, "SIM3": 3e6}, name="value")
    found = allocate(holdings=values, mandate={"cost_bps": 5})
    (check,) = [x["detail"] for x in found.reconciliation if x["check"] == "orders' cash"]
    assert f"leave {found.cash_left:,.2f} in cash" in check
    orders = found.orders.iloc[:-1]
    assert 1e7 * orders["weight_after"].sum() + orders["order_cost"].sum() + found.cash_left == (
        pytest.approx(1e7)
    )


def test_a_report_does_not_call_a_rule_kept_that_the_orders_break():
    found = allocate(mandate={"assets": {"SIM2": {"min": 0.3, "max": 0.3}}})
    assert not any(limit["breached"] for limit in found.limits)
    assert "the orders BREACH assets.SIM2" in " ".join(str(found).split())


@pytest.mark.parametrize("buffer", [0, 0.1])
@pytest.mark.parametrize("fund", [{}, {"holdings": None, "value": 1e5}])
@pytest.mark.parametrize("booked", [False, True])
def test_orders_lead_to_given_weights_and_the_mandate_is_checked(tmp_path, buffer, fund, booked):
    book = tmp_path / "b.db" if booked else None
    mandate = {"max_weight": 0.6, "lot": 0, "cash_buffer": buffer}
    found = allocate(mandate=mandate, book=book, **fund)
    value = fund.get("value", HELD @ PRICES.iloc[-1][HELD.index]) * (1 - buffer)
    units = found.orders.set_index("asset")["target_units"].dropna()
    worth = (units * PRICES.iloc[-1]).fillna(0)
    np.testing.assert_allclose(worth, [0, 0.3 * value, 0.7 * value], atol=0.01)
    assert any("Breach of max_weight: SIM3" in x for x in found.context.warnings)


def test_a_book_follows_new_weights_at_once(tmp_path):
    options = {"book": tmp_path / "b.db", "rebalance": "yearly"}
    first = allocate(as_of=PRICES.index[-2], **options)
    held = first.orders.set_index("asset")["target_units"].dropna().rename("quantity")
    second = allocate(holdings=held, weights={"SIM1": 0.5, "SIM2": 0.5}, **options)
    assert second.after_trading["weights"]["SIM1"] == pytest.approx(0.5, abs=0.005)


def test_a_mandates_weights_are_not_traded_to():
    options = {"calibrate": False, "min_history": 20}
    found = portopt.allocate(PRICES, mandate={"run": {"weights": TARGET}}, **options)
    assert found.weights.equals(portopt.allocate(PRICES, **options).weights)


def test_the_blotter_has_only_orders_and_is_withdrawn_with_them(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    PRICES.to_csv("p.csv")
    HELD.to_csv("h.csv", index_label="asset")
    (tmp_path / "w.csv").write_text("asset,weight\nSIM2,0.3\nSIM3,0.7\n")
    (tmp_path / "s.csv").write_text(
        "asset,currency,lot,ISIN\nSIM1,GBp,,=A\nSIM2,GBP,,B\nSIM3,GBP,7,C\n"
    )

    def run(*more):
        with pytest.raises(SystemExit) as stop:
            main(
                ["allocate", "p.csv", "--no-calibrate", "--min-history", "20", "--out", "o", *more]
            )
        return stop.value.code

    sound = "--holdings", "h.csv", "--weights", "w.csv", "--securities", "s.csv"
    assert run(*sound) == 0
    blotter = pd.read_csv("o/blotter.csv", index_col="asset")
    assert list(blotter) == ["date", "side", "units", "local_price", "currency", "value", "ISIN"]
    price = PRICES["SIM1"].iloc[-1]
    sale = [
        f"{PRICES.index[-1]:%Y-%m-%d}",
        "sell",
        900,
        price,
        "GBp",
        pytest.approx(9 * price),
        "'=A",
    ]
    assert blotter.loc["SIM1"].tolist() == sale
    assert (blotter["side"].tolist(), blotter.at["SIM3", "units"] % 7) == (
        ["sell", "sell", "buy"],
        0,
    )
    assert run(*sound, "--flow", "-1e9") == 2
    assert sorted(x.name for x in tmp_path.glob("o/*.old")) == ["blotter.csv.old", "orders.csv.old"]
    assert (run(*sound), run()) == (0, 0)
    assert not (tmp_path / "o/blotter.csv").exists()
