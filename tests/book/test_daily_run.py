import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import portopt
from portopt.engine._day import CostRecord

PRICES = 100 * (1 + portopt.simulate_market(4, 620)).cumprod()
DAYS = PRICES.index
MANDATE = {"max_weight": 0.6, "max_turnover": 0.1, "cost_bps": 2}


def run(book, day, prices=PRICES, **options):
    return portopt.allocate(prices, book=book, as_of=DAYS[day], **options)


def assert_matches_backtest(book, end, prices=PRICES, **options):
    backtest = portopt.run_backtest(prices, end=DAYS[end], **options)
    history = portopt.read_history(book)
    daily = backtest.daily.drop(
        columns=list(CostRecord._fields)
    )  # a book stores the total cost alone
    stored = history.daily.iloc[:-1][daily.columns]
    assert_frame_equal(stored, daily, check_dtype=False, rtol=1e-9, atol=1e-11)
    np.testing.assert_allclose(
        history.weights.iloc[:-1, 2:], backtest.weights.iloc[:, 3:], atol=1e-9
    )


@pytest.mark.parametrize(
    "options",
    [
        {"model": "ewma-t:refit=3", "mandate": MANDATE, "risk_free": "1%"},
        {"model": "bekk-t:refit=3", "window": 300},
        {"model": "factor-t:refit=3", "window": 300},
        {"model": "equal-t:refit=3,mean=prior"},
        {"model": "ewma-normal:refit=3,mean=arma"},
        {"model": "historical", "confidence": 0.95},
        {"model": "equal-normal", "rebalance": "weekly"},
    ],
    ids=lambda options: options["model"],
)
def test_daily_runs_are_one_backtest(book, options):
    for day in range(447, 454):
        run(book, day, start=DAYS[448], **options)
    assert not portopt.read_history(book).daily["reconstructed"].any()
    assert_matches_backtest(book, 453, start=DAYS[448], **options)


@pytest.mark.parametrize(
    "model", ["equal-t", "dcc-t", "filtered", "copula:draws=500", "evt-hill:k=plateau"]
)
def test_missed_days_are_caught_up_and_marked(book, model):
    start = 250 if model == "equal-t" else 568
    options = {"model": model, "start": DAYS[start]}
    for day in (570, 571, 575):
        allocation = run(book, day, **options)
    daily = allocation.history.daily
    assert daily["as_of"][~daily["reconstructed"]].tolist() == list(DAYS[[570, 571, 575]])
    assert allocation.history.standing["last_outcome"]["date"] == f"{DAYS[575]:%Y-%m-%d}"
    assert (allocation.calibrated_var is not None) == (model == "equal-t")
    assert_matches_backtest(book, 575, **options)


def test_a_new_book_starts_with_the_portfolio_and_calibration_of_a_single_run(book):
    alone, first = portopt.allocate(PRICES, as_of=DAYS[600]), run(book, 600)
    assert first.weights.equals(alone.weights)
    assert first.calibrated_var == alone.calibrated_var is not None
    assert len(first.history.daily) == 1
    assert run(book, 601).calibrated_var == pytest.approx(alone.calibrated_var, rel=0.3)


def test_running_twice_changes_nothing(book):
    run(book, 400, value=1e6)
    first, content = run(book, 402, value=1e6), book.read_bytes()
    assert run(book, 402, value=1e6).to_json() == first.to_json()
    other = run(book, 402, model="historical")
    assert (other.model, other.var) == ("equal-t", first.var)
    assert "change of model takes effect with the next day" in other.context.warnings[0]
    assert "the book runs to" in run(book, 400).context.warnings[0]
    with pytest.raises(portopt.InputError, match="already runs to"):
        run(book, 300)
    assert book.read_bytes() == content


def test_rescaled_prices_are_no_revision_but_changed_returns_are(book):
    first = run(book, 400, PRICES.round(2))
    assert run(book, 401, (PRICES * [0.37, 1, 0.98, 5]).round(2).iloc[50:]).context.warnings == ()
    revised = PRICES.copy()
    revised.iloc[200:, 1] *= 1.01
    later = run(book, 402, revised.drop(DAYS[300]).round(2))
    assert f"changed on {DAYS[200]:%Y-%m-%d}" in later.context.warnings[0]
    assert f"removed from the data: {DAYS[300]:%Y-%m-%d}" in later.context.warnings[1]
    assert later.history.daily["var"].iloc[0] == first.var
    assert later.history.daily["fingerprint"].is_unique


def test_changed_settings_and_assets_are_recorded_from_their_day(book):
    options = {"mandate": {"min_weight": 0.1}, "objective": "min-var"}
    run(book, 400, **options)
    assert run(book, 401, PRICES.iloc[:, ::-1], **options).history.changes["as_of"].nunique() == 1
    before = run(book, 401, **options).weights
    after = run(book, 402, assets=["SIM1", "SIM2", "SIM3"], model="ewma-t", **options)
    assert after.weights["SIM4"] == 0
    assert after.turnover > 2 * 0.09
    assert after.history.daily["return"].iloc[1] == pytest.approx(
        PRICES.pct_change().iloc[402] @ before
    )
    changes = after.history.changes
    assert changes[changes["as_of"] == after.as_of]["setting"].tolist() == ["assets", "model"]
    assert after.history.daily["model"].tolist() == ["equal-t", "equal-t", "ewma-t"]
    gone = run(book, 403, PRICES[["SIM1", "SIM2"]], model="ewma-t", **options)
    assert "SIM3 is held but no longer in the data" in gone.context.warnings[0]
    assert gone.weights.sum() == pytest.approx(1)
    assert list(run(book, 404, PRICES[["SIM1", "SIM2"]], **options).weights.index) == [
        "SIM1",
        "SIM2",
    ]


def test_real_holdings_replace_the_books_own(book):
    run(book, 400, mandate=MANDATE)
    held = pd.Series(0.25, PRICES.columns)
    allocation = run(book, 401, mandate=MANDATE, holdings=held)
    assert (allocation.weights - held).abs().sum() <= 0.1 + 1e-9


def test_a_failed_first_run_leaves_no_book(book):
    with pytest.raises(portopt.InfeasibleError):
        run(book, 400, max_var=1e-6)
    assert not book.exists()
    run(book, 400)
    assert run(book, 401, max_var=1e-6).status == "held"


def test_a_late_price_completes_its_outcome_and_a_changed_one_stands_beside_it(book):
    options = {"mandate": {"min_weight": 0.2}, "start": DAYS[400]}
    blank, wrong = PRICES.copy(), PRICES.copy()
    blank.iloc[401, 0], wrong.iloc[404, 1] = np.nan, wrong.iloc[404, 1] / 2
    run(book, 400, **options)
    assert "without a latest price" in run(book, 401, blank, **options).context.warnings[0]
    run(book, 402, blank, **options)
    run(book, 403, **options)
    assert "check the price" in run(book, 404, wrong, **options).context.warnings[-1]
    assert "--restate" in run(book, 404, **options).context.warnings[-1]
    run(book, 405, **options)

    history = portopt.read_history(book)
    true = (history.weights.iloc[:-1, 2:] * PRICES.pct_change().iloc[400:406].to_numpy()).sum(
        axis=1
    )
    np.testing.assert_allclose(history.daily["return"][:4], true[:4], atol=1e-12)
    assert history.daily["return"][4] < -0.09
    assert history.daily["revised_return"].dropna().to_dict() == {4: pytest.approx(true[4])}


def test_a_suspension_is_scored_as_in_a_backtest(book):
    prices = PRICES.copy()
    prices.iloc[402:412, 0] = np.nan
    options = {"model": "equal-t", "mandate": {"min_weight": 0.2}, "start": DAYS[400]}
    for day in range(399, 415):
        run(book, day, prices, **options)
    assert_matches_backtest(book, 414, prices, **options)


def test_a_held_day_trades_nothing(book):
    run(book, 400)
    rules = {"mandate": {"max_weight": 0.4, "max_turnover": 0.1}, "value": 1e6}
    held = run(book, 401, holdings={"SIM1": 0.7, "SIM2": 0.295}, **rules)
    assert (held.status, held.turnover) == ("held", pytest.approx(0, abs=1e-12))
    assert (held.orders["trade_units"].dropna() == 0).all()
    assert "Breach of max_weight" in held.context.warnings[-2]
    assert "max_turnover stands in the way" in held.context.warnings[-1]


def test_a_rerun_from_other_holdings_cannot_break_the_turnover_cap(book):
    rules = {"mandate": {"max_turnover": 0.1}}
    stored = run(book, 400, holdings={"SIM1": 1}, **rules)
    with pytest.raises(portopt.InputError, match="above the cap"):
        run(book, 400, holdings={"SIM2": 1}, **rules)
    assert "other holdings" in run(book, 400, holdings=stored.weights, **rules).context.warnings[0]


def test_new_views_are_recorded(book):
    run(book, 400)
    changes = run(book, 401, expected_returns=dict.fromkeys(PRICES, 1e-4)).history.changes
    assert changes["setting"].iloc[-1] == "expected_returns"


def test_a_mistyped_last_date_never_reaches_the_book(book):
    with pytest.raises(portopt.InputError, match="in the future"):
        portopt.allocate(PRICES.rename({DAYS[-1]: pd.Timestamp("2191-10-14")}), book=book)
    assert not book.exists()
