import pytest

from portopt._numbers import read_number


def test_both_roundings_stay_as_books_have_stored_them():
    assert read_number(" 1.1 % ") == 1.1 / 100 != 0.011
    assert read_number("1.1%", exact=True) == read_number("0.011", exact=True) == 0.011


@pytest.mark.parametrize("text", ["", "%", "2%%", "%2", "2,5%"])
def test_other_text_is_refused(text):
    with pytest.raises(ValueError, match="could not convert"):
        read_number(text)
