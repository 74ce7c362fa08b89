from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from portopt.validation import Record, cap_figures, daily_table, evaluate, short_history

pytestmark = pytest.mark.filterwarnings("error")

DAYS = 600
NONE, ZERO = np.full(DAYS, np.nan), np.zeros(DAYS)
# Exact normal quantiles in a random order, so that the counts of exceptions are known.
NOISE = np.random.default_rng(3).permutation(stats.norm.ppf((np.arange(DAYS) + 0.5) / DAYS))
OTHER = np.random.default_rng(4).permutation(NOISE)


def record(label="a", returns=0.01 * NOISE, confidence=0.99, **changes):
    z = stats.norm.ppf(confidence)
    var = np.full(DAYS, 0.01 * z)
    fields = {
        "dates": pd.bdate_range("2001-01-01", periods=DAYS),
        "outcomes": returns,
        "calibrated_outcomes": returns,
        "var": var,
        "expected_shortfall": var * stats.norm.pdf(z) / (1 - confidence) / z,
        "calibrated_var": NONE,
        "calibrated_expected_shortfall": NONE,
        "turnover": ZERO,
        "cost": ZERO,
        "status": ["optimal"] * DAYS,
        "note": [""] * DAYS,
        "breaches": np.zeros(DAYS, int),
        "cap": NONE,
        "held": ZERO > 0,
        "fell_back": ZERO > 0,
        "weights": np.ones((DAYS, 1)),
        "assets": ["x"],
        "rates": ZERO,
        "history": returns[:, None],
        "rows": range(DAYS),
        "window": 1000,
    }
    return Record(label=label, confidence=confidence, returns=returns, **fields | changes)


def evaluated(*records, periods_per_year=252, **options):
    even = pd.DataFrame({"return": 0.02 * OTHER, "cost": 0.0, "turnover": 0.0})
    return evaluate(
        records, even, periods_per_year=periods_per_year, lookback=250, seed=0, **options
    )


def test_each_var_is_judged_against_its_own_outcome():
    plain = record()
    shifted = replace(plain, outcomes=plain.returns - 0.005, calibrated_var=plain.var)
    row, daily = evaluated(shifted).summary.iloc[0], daily_table(shifted, 250, 252)
    assert row["exceptions"] == np.sum(0.005 - plain.returns > plain.var) > 6
    assert row["calibrated_exceptions"] == daily["calibrated_exception"].sum() == 6
    assert (daily["exception"] == (-daily["outcome"] > daily["var"])).all()


def test_the_calibrated_shortfall_is_tested_like_the_models():
    plain = record()
    twin = replace(
        plain, calibrated_var=plain.var, calibrated_expected_shortfall=plain.expected_shortfall
    )
    row = evaluated(twin).summary.iloc[0]
    assert row["calibrated_acerbi_szekely_p"] == row["acerbi_szekely_p"] > 0.05
    assert row["calibrated_predicted_shortfall"] == row["predicted_shortfall"]


def test_a_books_own_columns_keep_their_place():
    columns = list(daily_table(record(), 250, 252, book_columns={"version": "1"}))
    assert columns[17:21] == ["note", "version", "calibrated_expected_shortfall", "breaches"]


def test_losses_past_the_cap_are_counted_from_the_origin_of_the_capped_var():
    returns = np.zeros(DAYS)
    returns[[10, 100, 259, 260, 500]], returns[550] = -0.03, -0.02
    breaches = np.r_[2, 1, np.zeros(DAYS - 2, int)]
    run = record(returns=returns, cap=ZERO + 0.02, breaches=breaches, calibrated_var=ZERO + 0.018)
    run = replace(run, outcomes=returns - 0.001, cap_is_calibrated=True)
    assert cap_figures(run) == pytest.approx(
        {
            "breach_days": 2,
            "cap": 0.02,
            "cap_series": "calibrated",
            "cap_days": DAYS,
            "cap_exceptions": 5,
            "cap_exception_rate": 5 / DAYS,
            "most_cap_exceptions": 3,
            "cap_p": stats.binom.sf(4, DAYS, 0.01),
            "cap_held": True,
            "cap_used": 0.9,
        }
    )
    assert daily_table(run, 250, 252)["cap_exceeded"].sum() == 5
    assert cap_figures(replace(run, cap_is_calibrated=False))["cap_exceptions"] == 6


def test_a_short_record_can_break_a_cap_but_not_prove_it():
    cap = np.r_[NONE[:-50], ZERO[-50:] + 0.02]
    assert cap_figures(record(returns=ZERO, cap=cap))["cap_held"] is None
    assert cap_figures(record(returns=ZERO - 0.03, cap=cap))["cap_held"] is False


def test_the_verdict_says_whether_a_cap_held_and_what_it_cost():
    free, unlike = record("free", 0.02 * NOISE + 0.002), record("unlike", 0.01 * OTHER + 0.004)
    capped = record("capped", cap=ZERO + 0.0233)
    held, days, cost = evaluated(unlike, free, capped).findings[0.99].limits
    assert held == "The limit held: capped lost more than its 2.33% cap on 1.00% of days."
    assert "6 of 600 days, where a cap on model 99% VaR allows about 6" in days
    assert "for free and" in cost
    assert "unlike" not in cost
    both = evaluated(record("tight", cap=ZERO + 0.015), capped).findings[0.99]
    assert both.limits[0] == "The limit held for capped, but not for tight."
    assert both.capped == "capped"


def test_a_recommendation_comes_with_how_the_run_invested():
    found = evaluated(record(returns=0.01 * NOISE - 0.0005))
    yearly = found.summary["net_annual_return"].item()
    assert found.verdict[0.99][0].startswith("a is recommended")
    assert found.verdict[0.99][1].startswith(f"After costs, a returned {yearly:.2%} a year")


def test_realised_var_and_the_return_per_unit_of_it_are_after_costs():
    run = record(returns=0.01 * NOISE + 0.001, cost=ZERO + 2e-4, rates=ZERO + 1e-4)
    found, net = evaluated(run), (1 + run.returns) * (1 - 2e-4) - 1
    var = -np.sort(net)[6]
    expected = {
        "realised_var": var,
        "return_per_var": (net.mean() - 1e-4) / var,
        "net_annual_return": np.prod(1 + net) ** (252 / DAYS) - 1,
    }
    assert found.summary.iloc[0][list(expected)].to_dict() == pytest.approx(expected)
    assert found.differences.set_index("figure")["value"].to_dict() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("edge", "words"), [(0.005, "by more than chance."), (0.0002, "but that lead could be chance.")]
)
def test_the_verdict_says_when_a_lead_could_be_chance(edge, words):
    ratio, var = evaluated(record(returns=0.005 * NOISE + edge)).findings[0.99].leads
    assert ratio.endswith(f"a earned the most, {words}")
    assert var.endswith("by more than chance.")


def test_results_against_a_benchmark():
    index, weights = 0.01 * OTHER, np.tile([0.7, 0.3], (DAYS, 1))
    weights[-1] = 0.4, 0.6
    active = 0.002 * NOISE + 1e-4
    run = record(
        returns=index + active,
        outcomes=active,
        benchmark_returns=index,
        weights=weights,
        assets=["x", "y"],
        benchmark_weights=np.full((DAYS, 2), 0.5),
    )
    found = evaluated(run)
    table = found.performance.set_index("model")
    assert list(table.index) == ["a", "benchmark", "equal weight"]
    assert table.at["benchmark", "annual_return"] == pytest.approx(np.prod(1 + index) ** 0.42 - 1)
    error = active.std(ddof=1) * np.sqrt(252)
    figures = table.loc["a", ["active_return", "tracking_error", "information_ratio"]].tolist()
    assert figures == pytest.approx([0.0252, error, 0.0252 / error])
    assert found.active_weights["active_weight"].tolist() == pytest.approx([-0.1, 0.1])
    assert found.active_weights["mean_active_weight"][0] == pytest.approx(0.2 - 0.3 / DAYS)
    assert set(found.differences["against"]) == {"benchmark", "equal weight"}
    relative = found.differences.set_index("figure")["value"]
    assert relative["active_return_per_var"] == pytest.approx(1e-4 / -np.sort(active)[6])
    assert found.findings[0.99].leads[1].startswith("Realised relative VaR was lowest for a")
    # A limit on a fund's whole VaR says nothing of a relative one.
    assert found.summary["fund_limit_breaches"].isna().all()
    assert found.stress.empty


def test_holding_the_benchmark_gives_no_information_ratio():
    row = evaluated(record(benchmark_returns=0.01 * NOISE + 1e-11 * OTHER)).summary.iloc[0]
    assert row["tracking_error"] < 1e-9
    assert row["information_ratio"] is None


def test_the_desk_test_is_decided_by_both_confidences():
    at_99, at_975 = record(), record(confidence=0.975)

    def passes(*records):
        found = evaluated(*records)
        return found.summary["frtb_desk_pass"].tolist(), "needs VaR at both" in str(found.notes)

    assert passes(at_99) == ([None], True)
    assert passes(at_99, at_975) == ([True, True], False)
    assert passes(at_99, replace(at_975, var=at_975.var / 4)) == ([False, False], False)


def test_too_little_history_is_noted():
    assert short_history(750, 252) is None
    assert "UCITS" not in short_history(749, 252)
    assert "a year (365 days)" in short_history(300, 365)
    found = evaluated(record("short", window=249), record("fair", window=500))
    short, fair = (next(x for x in found.notes if x.startswith(name)) for name in ("short", "fair"))
    assert "as few as 249 days" in short
    assert (short.routine, fair.routine) == (False, True)


def test_the_rules_apply_to_a_market_that_never_closes_but_not_to_weeks():
    always, weekly = (evaluated(record(), periods_per_year=rows) for rows in (365, 52))
    assert always.summary["capital"].notna().all()
    assert any("a year here has 365" in note for note in always.notes)
    assert weekly.summary["capital"].isna().all()
    assert "600 weeks" in weekly.verdict[0.99][0]
    assert "day" not in " ".join(weekly.findings[0.99].sentences())


def test_a_calibrated_var_too_young_to_compare_is_mentioned():
    young = record(calibrated_var=np.r_[NONE[:-100], ZERO[-100:] + 0.02])
    assert "it has 100 days of the 250 needed" in evaluated(young).verdict[0.99][-1]


def test_var_is_mirrored_about_the_forecasts_centre():
    run = record(returns=0.01 * NOISE + 0.005, centre=ZERO + 0.005)
    run = replace(run, var=run.var - 0.005)
    found = evaluated(run, two_sided=True)
    row = found.summary.iloc[0]
    assert (row["lower_exceptions"], row["upper_exceptions"]) == (6, 6)
    assert (row["two_sided_finding"], row["lower_tail_p"]) == ("sound", row["kupiec_p"])
    assert daily_table(run, 250, 252, two_sided=True)["upper_exception"].sum() == 6
    assert any("Beyond the band" in sentence for sentence in found.verdict[0.99])


@pytest.mark.parametrize("level", [0.0, 1e-4, -1.0])
def test_returns_that_never_vary_give_an_answer(level):
    found = evaluated(record(returns=ZERO + level, cap=ZERO + 0.02), record("b"), two_sided=True)
    assert "nan" not in " ".join(found.verdict[0.99])


def test_a_desk_passes_only_over_a_whole_year():
    pair = [record(confidence=level) for level in (0.975, 0.99)]
    late = [
        replace(x, calibrated_var=np.where(np.arange(DAYS) < DAYS - 10, np.nan, x.var))
        for x in pair
    ]
    summary = evaluated(*late).summary
    assert summary["frtb_desk_pass"].tolist() == [True, True]
    assert summary["calibrated_frtb_desk_pass"].isna().all()
