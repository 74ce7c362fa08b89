import numpy as np
import pandas as pd
import pytest

import portopt


def series(days, exceptions, var=0.02):
    returns = np.full(days, 0.004)
    returns[exceptions] = -0.03
    return pd.DataFrame({"return": returns, "var": var}, pd.bdate_range("1900-01-01", periods=days))


def test_a_published_count_in_either_sign_convention():
    table = series(564, np.arange(8) * 70 + 5)
    for data in (table, table.assign(var=-0.02)):
        result = portopt.validate_var(data)
        assert (result.observations, result.exceptions, result.zone) == (564, 8, "green")
        assert result.tests["kupiec"]["p_value"] == pytest.approx(0.34741, abs=1e-5)
        assert result.capital == pytest.approx(np.sqrt(10) * 3 * 0.02)
    assert portopt.validate_var(table["return"], table["var"][::-1]).exceptions == 8


def test_an_ambiguous_sign_is_refused_until_told():
    table = series(100, [3], np.tile([0.02, -0.02], 50))
    with pytest.raises(portopt.InputError, match="--sign positive or --sign negative"):
        portopt.validate_var(table)
    assert portopt.validate_var(table, sign="positive").exceptions == 50


@pytest.mark.parametrize(
    ("days", "hits"), [(30_000, slice(0, None, 90)), (300, []), (300, slice(None))]
)
def test_extreme_records_give_an_answer_or_a_reason(days, hits):
    document = portopt.validate_var(series(days, hits)).to_dict()
    assert document["tests"]["kupiec"]["p_value"] is not None
    assert all(test["p_value"] is not None or test["reason"] for test in document["tests"].values())


def test_it_agrees_with_the_backtest_that_made_the_series():
    backtest = portopt.run_backtest(portopt.simulate_market(3, 900), model="ewma-normal")
    result, row = portopt.validate_var(backtest.daily), backtest.summary.iloc[0]
    assert (result.exceptions, result.zone) == (row["exceptions"], row["zone"])
    assert result.capital == pytest.approx(backtest.daily["capital"].iloc[-1])
    assert result.tests["acerbi_szekely"]["p_value"] == row["acerbi_szekely_p"]


def test_the_tables_own_confidence_counts():
    table = series(300, [5, 50])
    for stated in (table.assign(confidence=0.975), table.rename(columns={"var": "VaR 97.5"})):
        assert portopt.validate_var(stated).confidence == 0.975
        with pytest.raises(portopt.InputError, match=r"at 0\.975"):
            portopt.validate_var(stated, confidence=0.99)


def test_series_that_cannot_be_matched():
    with pytest.raises(portopt.InputError, match="cannot be matched"):
        portopt.validate_var(np.zeros(30), np.ones(20))


def test_a_system_that_is_down_for_a_crash_is_not_green():
    table = series(400, slice(300, 312))
    table.iloc[:20, 1] = table.iloc[300:312, 1] = np.nan
    result = portopt.validate_var(table)
    assert (result.observations, result.exceptions, result.zone) == (380, 12, "red")
    assert result.figures["missing_days"] == result.daily["exception"].sum() == 12
    assert result.capital == result.daily["capital"].iloc[-1] == pytest.approx(np.sqrt(10) * 0.08)
    assert "missing on 12 days" in repr(result)
    assert "VaR exceeded (12)" in result.to_html()


def test_two_sided_counts_gains_too():
    table = series(1000, np.arange(10) * 100)
    table.iloc[5::25, 0] = 0.03
    result = portopt.validate_var(table.assign(var=-0.02), two_sided=True)
    assert (result.exceptions, result.daily["upper_exception"].sum()) == (10, 40)
    assert result.tests["upper_tail"]["p_value"] < 0.001 < result.tests["lower_tail"]["p_value"]
    assert "a skew or a wrong mean" in " ".join(repr(result).split())
    assert "upper_tail" not in portopt.validate_var(table).tests


def test_periods_per_year_decides_which_rules_apply():
    table = series(300, [5]).reset_index(drop=True)
    always, weekly = (portopt.validate_var(table, periods_per_year=rows) for rows in (365, 52))
    assert (always.context.periods_per_year, weekly.capital) == (365, None)
    assert always.capital == pytest.approx(np.sqrt(10) * 0.06)
    with pytest.raises(portopt.InputError, match=r"periods.per.year"):
        portopt.validate_var(table, periods_per_year=0)
