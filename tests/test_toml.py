import pytest

from portopt import InputError
from portopt._toml import read_toml


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "x.toml").write_bytes(text.encode(encoding))
    return read_toml(tmp_path / "x.toml", "mandate")


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(tmp_path, encoding):
    text = '# Société, 5 €\r\n[assets."Nestlé"]\r\nmax = 0.1'
    assert read(tmp_path, text, encoding) == {"assets": {"Nestlé": {"max": 0.1}}}


def test_an_unknown_code_page_matters_only_outside_comments(tmp_path):
    assert read(tmp_path, "max_weight = 0.1 # Газпром", "cp1251") == {"max_weight": 0.1}
    with pytest.raises(InputError, match="Save it as UTF-8"):
        read(tmp_path, '[assets."Газпром"]', "cp1251")


def test_a_file_that_a_crash_filled_with_zeros_is_refused(tmp_path):
    with pytest.raises(InputError, match="not valid TOML"):
        read(tmp_path, "max_weight = 0.1\n" + "\0" * 8)


def test_a_no_break_space_is_a_space_except_in_a_name(tmp_path):
    text = '[assets."Long\xa0Bond"] # it\'s\n\xa0min\xa0=\u202f0.1'
    assert read(tmp_path, text) == {"assets": {"Long\xa0Bond": {"min": 0.1}}}
