import numpy as np
import pandas as pd
import pytest
from scipy import stats

from portopt.validation import assess, compare, diebold_mariano

pytestmark = pytest.mark.filterwarnings("error")

VOLATILITY = 0.01 * np.exp(0.6 * np.sin(np.arange(1500) / 40))
RETURNS = VOLATILITY * np.random.default_rng(0).normal(size=1500)
VAR = stats.norm.ppf(0.99) * VOLATILITY


def scaled(**factors):
    return {label: (RETURNS, factor * VAR) for label, factor in factors.items()}


def test_the_cheapest_model_is_not_recommended_if_it_fails_coverage():
    found = compare(scaled(low=0.5, right=1, high=1.8), 0.99)
    table, text = found.table, " ".join(found.findings)
    assert found.recommended == "right"
    assert table["passes_coverage"].tolist() == [False, True, False]
    assert table["in_confidence_set"].tolist() == [False, True, False]
    assert table.loc["right", ["coverage_rank", "pinball_rank"]].tolist() == [1, 1]
    assert table["capital_rank"].tolist() == [1, 2, 3]
    assert table["pinball_dm_p"].isna().tolist() == [False, True, False]
    assert table.loc["high", "best_lower_capital_share"] == 1
    assert found.conclusion.startswith("right is recommended")
    assert "understated: low" in text
    assert "overstated: high" in text
    assert "low needs the least capital" in text
    assert "but it fails coverage" in text


def test_the_table_agrees_with_each_runs_assessment():
    row, alone = compare(scaled(a=1, b=0.9), 0.99).table.loc["b"], assess(RETURNS, 0.9 * VAR, 0.99)
    assert row["kupiec_p"] == alone.tests["kupiec"].p_value
    assert row["conditional_coverage_p"] == alone.tests["conditional_coverage"].p_value
    for name in ("exception_rate", "pinball_loss", "mean_capital"):
        assert row[name] == pytest.approx(alone.figures[name])


def test_nothing_is_recommended_if_nothing_passes():
    found = compare(scaled(low=0.5, high=1.8), 0.99)
    assert found.recommended is None
    assert "none passes" in found.conclusion


def planted(days, var, losses):
    """Flat returns but for ``losses``, which are spread evenly over ``days`` from the 10th."""
    returns = np.zeros(days)
    returns[np.linspace(10, days - 10, len(losses)).astype(int)] = -np.asarray(losses)
    return {label: (returns, np.full(days, level)) for label, level in var.items()}


def test_accuracy_comes_before_capital():
    # Pinball loss is least where 1% of the losses lie beyond, and capital where VaR is lowest.
    losses = [0.03] * 9 + [0.0199] * 4
    found = compare(planted(1000, {"cheap": 0.018, "accurate": 0.02}, losses), 0.99)
    assert found.table["passes_coverage"].all()
    assert not found.table["understates"].any()
    assert found.table["capital_rank"].tolist() == [1, 2]
    assert found.recommended == "accurate"
    assert "most accurate of the 2 that pass" in found.conclusion
    assert found.margin[0].startswith("Its lead in accuracy")


def test_capital_breaks_a_tie():
    runs = planted(1000, {"dear": 0.02, "cheap": 0.0199}, [0.03] * 11)
    found = compare(runs, 0.99)
    assert found.table["accuracy_rank"].tolist() == [1, 2]
    assert found.recommended == "cheap"
    assert "ties for the most accurate" in found.conclusion


def test_a_var_that_leans_to_understating_is_the_last_resort():
    """20 exceptions in 1,277 days pass Kupiec's two-sided test, and fail a one-sided one."""
    runs = planted(1277, {"low": 0.02, "sound": 0.025}, [0.03] * 11 + [0.0201] * 9)
    found = compare(runs, 0.99)
    assert found.table["passes_coverage"].all()
    assert found.table.loc["low", ["understates", "accuracy_rank"]].tolist() == [True, 1]
    assert found.recommended == "sound"
    assert any("understated risk: low." in sentence for sentence in found.findings)
    assert compare({"low": runs["low"]}, 0.99).recommended == "low"


def test_a_late_rival_does_not_hide_early_failures():
    early = np.arange(1500) < 500
    runs = {
        "a": (RETURNS, VAR * np.where(early, 0.5, 1)),
        "b": (RETURNS, np.where(early, np.nan, VAR)),
    }
    found = compare(runs, 0.99)
    assert found.table["passes_coverage"].all()
    assert found.recommended == "b"
    assert "Passing on the 1,000 days compared, but not over the whole record: a." in found.findings


def test_a_run_that_passes_only_over_its_whole_record_is_explained():
    returns = np.zeros(1000)
    returns[10:500:50] = -0.03
    late = np.where(np.arange(1000) < 500, np.nan, 0.02)
    found = compare(
        {"a": (returns, np.full(1000, 0.02)), "b": (returns, late)}, 0.99, period="week"
    )
    assert "Passing over the whole record, but not on the 500 weeks compared: a." in found.findings


def test_no_sentence_lists_many_runs():
    runs = {
        f"m{k}{tail}": (RETURNS, (0.5 + k / 100) * VAR)
        for k in range(7)
        for tail in ("", ", calibrated")
    }
    found = compare(runs, 0.99)
    assert "understated: m0, m0 (calibrated) and 12 others" in found.findings[0]
    assert max(map(len, found.findings)) < 160


def test_a_safer_portfolio_that_fails_does_not_hide_the_one_that_passes():
    found = compare({"safe": (RETURNS / 10, VAR / 15), "right": (RETURNS, VAR)}, 0.99)
    assert found.recommended == "right"


def test_a_safer_portfolio_is_not_taken_for_a_better_forecast():
    noisy = VAR * np.exp(0.2 * np.sin(np.arange(1500))) * 1.05
    found = compare({"safe": (RETURNS / 10, noisy / 10), "right": (RETURNS, VAR)}, 0.99)
    assert found.table["passes_coverage"].all()
    assert found.table["pinball_rank"].tolist() == [1, 2]
    assert found.table["accuracy_rank"].tolist() == [2, 1]
    assert found.recommended == "right"
    assert "differ widely in risk" in found.findings[-1]


def test_only_shared_days_count():
    late = np.where(np.arange(1500) < 250, np.nan, VAR)
    found = compare({**scaled(model=0.7, never=np.nan), "late": (RETURNS, late)}, 0.99)
    cut = compare(
        {"model": (RETURNS[250:], 0.7 * VAR[250:]), "late": (RETURNS[250:], VAR[250:])}, 0.99
    )
    own = ["passes_own_record", "understates"]
    pd.testing.assert_frame_equal(found.table.drop(columns=own), cut.table.drop(columns=own))
    assert "never has no VaR" in found.findings[-2]
    assert "first 250 days" in found.findings[-1]


def test_one_run_and_none():
    one, none = compare(scaled(only=1), 0.99), compare(scaled(only=np.nan), 0.99)
    assert (one.recommended, one.table.loc["only", "confidence_set_p"]) == ("only", 1)
    assert (none.recommended, len(none.table)) == (None, 0)
    assert none.table.columns.equals(one.table.columns)


def test_identical_runs_tie():
    table = compare(scaled(a=1, worse=0.5, b=1), 0.99).table
    assert table["pinball_rank"].tolist() == [1, 3, 1]
    assert table["in_confidence_set"].tolist() == [True, False, True]
    assert table.loc["b", "pinball_dm_p"] == 1


def test_runs_that_differ_by_a_constant_are_ranked():
    runs = {str(level): (np.zeros(200), np.full(200, level)) for level in (0.25, 0.5, 1.0)}
    assert compare(runs, 0.99).table["in_confidence_set"].tolist() == [True, False, False]


@pytest.mark.parametrize("days", [1, 2, 29, 30, 60, 99])
def test_a_short_record_recommends_nothing(days):
    found = compare({str(k): (RETURNS[:days], k * VAR[:days]) for k in (1, 2)}, 0.99)
    assert found.recommended is None
    assert "too short" in found.conclusion
    assert found.table["mean_capital"].notna().all() == (days >= 60)


def test_without_capital_accuracy_decides():
    found = compare(scaled(a=1.02, b=1), 0.99, daily=False)
    assert found.table["capital_rank"].isna().all()
    assert found.recommended == found.table["pinball_loss"].idxmin()
    assert found.findings[-1] == "Capital applies to daily data only."


def test_the_unit_is_immaterial():
    runs = scaled(a=1, b=0.9, c=1.2)
    percent = {label: 100 * np.array(run) for label, run in runs.items()}
    tables = [compare(each, 0.99).table.filter(regex="_p$|_rank$") for each in (runs, percent)]
    pd.testing.assert_frame_equal(*tables)


def test_diebold_mariano_has_a_sign_and_gives_reasons():
    noise = RETURNS / VOLATILITY
    assert diebold_mariano(noise + 1, 0 * noise).statistic > 10
    assert diebold_mariano(0 * noise, noise + 1).statistic < -10
    assert "30 days" in diebold_mariano(noise[:5], noise[5:10]).reason
    assert "constant" in diebold_mariano(noise, noise + 1).reason


def test_bad_runs_are_named():
    with pytest.raises(ValueError, match="no runs"):
        compare({}, 0.99)
    with pytest.raises(ValueError, match="return of b must hold one value a day for 1500 days"):
        compare({"a": (RETURNS, VAR), "b": (RETURNS[1:], VAR[1:])}, 0.99)
