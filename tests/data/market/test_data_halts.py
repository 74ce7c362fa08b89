import numpy as np
import pytest

from portopt.data import halted

RNG = np.random.default_rng(0)
MOVES = RNG.normal(0, 0.01, 600)


@pytest.mark.parametrize("filler", [0.0, np.nan])
@pytest.mark.parametrize(("window", "last"), [(250, 499), (None, 499), (100, 379)])
def test_a_halt_is_marked_until_it_is_a_small_part_of_the_window(filler, window, last):
    returns = np.column_stack([MOVES, MOVES])
    returns[200:300, 1] = filler
    marked = halted(returns, window)
    assert marked.shape == (601, 2) and not marked[:, 0].any()
    assert np.flatnonzero(marked[:, 1]).tolist() == list(range(210, last + 1))


def test_cash_pegs_and_late_listings_are_never_marked():
    rows = np.arange(600)
    safe = [
        np.zeros(600),
        np.where(rows % 21 == 0, MOVES, 0),  # a stable price with monthly steps
        np.where(rows < 300, 0.004, 0),  # a monthly bill rate that falls to zero
        np.where(rows < 300, MOVES / 100, 0),
        np.where(rows == 300, -0.3, 0),  # a peg that is moved once
        np.where(rows < 300, np.nan, MOVES),
        np.full(600, np.nan),
    ]
    assert not halted(np.column_stack(safe), 250).any()


@pytest.mark.parametrize("window", [None, 10, 80])
def test_each_row_rests_on_earlier_rows_alone(window):
    rng = np.random.default_rng(1)
    returns = rng.normal(0, 0.01, (200, 6))
    for column in returns.T:
        for start, length in zip(rng.integers(0, 200, 3), rng.integers(5, 30, 3), strict=True):
            column[start : start + length] = rng.choice([0, np.nan])
    whole = halted(returns, window)
    assert 0 < whole.mean() < 1
    for stop in range(0, 200, 3):
        np.testing.assert_array_equal(halted(returns[:stop], window), whole[: stop + 1])
