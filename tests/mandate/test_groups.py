import numpy as np
import pandas as pd
import pytest

import portopt
from portopt import InputError, Mandate
from portopt.reports._views._limits import tables
from tests.support import random_prices

RETURNS = portopt.simulate_market(5, 300).set_axis(list("ABCDE"), axis=1)
SECURITIES = {
    "A": {"sector": "Oil", "country": "US"},
    "B": {"sector": "Oil", "country": "GB"},
    "C": {"sector": "Tech", "country": "US"},
    "D": {"sector": "Food", "country": "NL"},
    "E": {"sector": "Tech", "country": "GB"},
    "GONE": {"sector": "Rail", "country": "US"},
}
SECTORS = {"sectors": {"each": "sector", "max": 0.35}}


def allocate(groups, securities=SECURITIES, returns=RETURNS, **more):
    options = {"objective": "min-var", "calibrate": False, "securities": securities}
    return portopt.allocate(returns, mandate={"groups": groups}, **options, **more)


def test_groups_from_columns_are_the_groups_that_one_would_list():
    found = allocate(SECTORS | {"europe": {"where": {"country": ["GB", "NL"]}, "max": 0.4}})
    lists = {"sectors.Food": "D", "sectors.Oil": "AB", "sectors.Tech": "CE"}
    groups = {name: {"assets": list(x), "max": 0.35} for name, x in lists.items()}
    expected = allocate(groups | {"europe": {"assets": list("BDE"), "max": 0.4}})
    pd.testing.assert_series_equal(found.weights, expected.weights)
    pd.testing.assert_frame_equal(found.groups, expected.groups)
    assert found.limits == expected.limits
    assert any(limit["binding"] for limit in found.limits)


def test_each_splits_only_what_where_picks():
    found = allocate({"us": {"each": "sector", "where": {"country": "US"}, "max": 0.1}})
    assert {x["rule"]: x["value"] for x in found.limits} == pytest.approx(
        {"groups.us.Oil.max": found.weights["A"], "groups.us.Tech.max": found.weights["C"]}
    )


@pytest.mark.parametrize(
    ("groups", "securities", "message"),
    [
        (SECTORS, SECURITIES | {"C": {"country": "US"}}, "no value for C"),
        (SECTORS, {x: SECURITIES[x] for x in "ABCD"}, "no value for E"),
        (SECTORS, SECURITIES | {"B": {"sector": "OIL"}}, "both 'Oil' and 'OIL'"),
        (SECTORS, None, "Add --securities"),
        ({"g": {"each": "sektor", "max": 0.5}}, SECURITIES, "no column 'sektor'"),
        ({"g": {"where": {"sector": "Oyl"}, "max": 0.5}}, SECURITIES, "asks for 'Oyl'"),
        ({"g": {"assets": ["A", "TYPO"], "max": 0.5}}, SECURITIES, "names 'TYPO'"),
    ],
)
def test_no_asset_escapes_a_group_unnoticed(groups, securities, message):
    with pytest.raises(InputError, match=message):
        allocate(groups, securities)


@pytest.mark.parametrize("group", [{}, {"assets": ["A"], "each": "sector"}])
def test_a_group_is_listed_or_read_from_columns(group):
    with pytest.raises(InputError, match="needs either"):
        Mandate(groups={"g": group | {"max": 0.5}})


def test_a_name_in_the_securities_may_have_left_the_data():
    assert allocate({"g": {"assets": ["A", "GONE"], "max": 0.05}}).weights["A"] <= 0.05 + 1e-9


def test_a_book_warns_of_a_new_asset_and_outlives_one_that_left(tmp_path):
    def run(days, assets):
        groups = {"stocks": {"assets": ["A", "B"], "max": 0.4}}
        found = allocate(groups, None, RETURNS.iloc[:days][list(assets)], book=tmp_path / "b.db")
        return [text for text in found.context.warnings if "listed groups" in text]

    assert not run(290, "ABC")
    (warning,) = run(293, "ABCD")
    assert "groups: D." in warning
    assert run(293, "ABCD") == [warning]
    assert not run(294, "ACD") + run(295, "ACD")


def test_a_long_limits_table_has_every_breach_first_and_then_the_nearest_rules():
    groups = {f"g{at}": {"assets": ["A"], "max": (100 - at) / 100} for at in range(100)}
    weights = {"A": 0.25, "B": 0.75}
    found = portopt.measure_risk(
        RETURNS, weights=weights, mandate={"groups": groups}, calibrate=False
    )
    (table,) = tables(found)
    assert table.columns["Rule"] == [f"groups.g{at}.max" for at in (*range(76, 100), 75)]
    assert "Only 25 of 100" in table.caption
    assert tables(found, 30)[0].columns["Rule"][25:27] == ["groups.g74.max", "groups.g73.max"]


@pytest.mark.parametrize("other", ["oil and gas", "Oil\xa0and gas"])
def test_two_spellings_of_a_value_cannot_split_a_group(other):
    sectors = {"A": {"sector": "Oil and gas"}, "B": {"sector": other}}
    with pytest.raises(InputError, match="Spell them alike"):
        allocate(SECTORS, SECURITIES | sectors)


def test_a_thousand_groups_are_all_kept():
    prices, random = random_prices(20, 200), np.random.default_rng(0)
    members = [list(random.choice(prices.columns, 5, replace=False)) for _ in range(1000)]
    groups = {f"g{at}": {"assets": x, "max": 0.32} for at, x in enumerate(members)}
    options = {"model": "equal-normal", "objective": "min-var", "calibrate": False, "value": 1e6}
    found = portopt.allocate(prices, mandate={"groups": groups}, **options)
    sums = [found.weights[x].sum() for x in members]
    assert max(sums) == pytest.approx(0.32)
    assert [x["value"] for x in found.limits] == pytest.approx(sums)
