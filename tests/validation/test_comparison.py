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
    table, text = found.table, " ".join(found.verdict)
    assert found.recommended == "right"
    assert table["passes_coverage"].tolist() == [False, True, False]
    assert table["in_confidence_set"].tolist() == [False, True, False]
    assert table.loc["right", ["coverage_rank", "pinball_rank"]].tolist() == [1, 1]
    assert table["capital_rank"].tolist() == [1, 2, 3]
    assert table["pinball_dm_p"].isna().tolist() == [False, True, False]
    assert table.loc["high", "best_lower_capital_share"] == 1
    assert found.verdict[0].startswith("right is recommended")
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
    assert "none passes" in found.verdict[0]


def test_of_equally_accurate_models_the_cheaper_is_recommended():
    found = compare(scaled(dearer=1.02, cheaper=1), 0.99)
    assert found.table[["passes_coverage", "in_confidence_set"]].all(axis=None)
    assert found.recommended == found.table["mean_capital"].idxmin()


def test_a_safer_portfolio_that_fails_does_not_hide_the_one_that_passes():
    found = compare({"safe": (RETURNS / 10, VAR / 15), "right": (RETURNS, VAR)}, 0.99)
    assert found.recommended == "right"
    assert any("No model that accurate passes" in sentence for sentence in found.verdict)
    assert "different portfolios" in found.verdict[-1]


def test_only_shared_days_count():
    late = np.where(np.arange(1500) < 250, np.nan, VAR)
    found = compare({**scaled(model=0.7, never=np.nan), "late": (RETURNS, late)}, 0.99)
    cut = compare(
        {"model": (RETURNS[250:], 0.7 * VAR[250:]), "late": (RETURNS[250:], VAR[250:])}, 0.99
    )
    pd.testing.assert_frame_equal(found.table, cut.table)
    assert "never has no VaR" in found.verdict[-2]
    assert "first 250 days" in found.verdict[-1]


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
    assert "too short" in found.verdict[0]
    assert found.table["mean_capital"].notna().all() == (days >= 60)


def test_without_capital_accuracy_decides():
    found = compare(scaled(a=1.02, b=1), 0.99, daily=False)
    assert found.table["capital_rank"].isna().all()
    assert found.recommended == found.table["pinball_loss"].idxmin()
    assert found.verdict[-1] == "Capital applies to daily data only."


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
