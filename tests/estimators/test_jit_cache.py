"""Each `run` imports a small package afresh, as a new process would, and finds its cache."""

import errno
import importlib
import sys

import pytest
from numba.core import caching

from estimators import jit

INNER = """
from typing import NamedTuple
from estimators.jit import kernel

class Pair(NamedTuple):
    left: float
    right: float

@kernel
def scale(x):
    return 2 * x
"""
OUTER = """
import kit_constants
from estimators.jit import jit
from kit_constants import SHIFT
from kit_inner import scale

@jit
def total(pair):
    return scale(pair.left) + SHIFT + kit_constants.EXTRA
"""
SOURCES = {"kit_constants": "SHIFT = 10\nEXTRA = 100", "kit_inner": INNER, "kit_outer": OUTER}


class Kit:
    def __init__(self, folder):
        self.folder = folder
        for name, text in SOURCES.items():
            (folder / f"{name}.py").write_text(text)

    def edit(self, name, old, new):
        (self.folder / f"{name}.py").write_text(SOURCES[name].replace(old, new))

    def run(self):
        """Return the result, and whether it came from the cache."""
        importlib.invalidate_caches()
        try:
            total = importlib.import_module("kit_outer").total
            result = total(sys.modules["kit_inner"].Pair(left=1.0, right=4.0))
            return result, bool(total.stats.cache_hits)
        finally:
            for name in SOURCES:
                del sys.modules[name]


@pytest.fixture
def kit(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(caching.config, "CACHE_DIR", str(tmp_path / "cache"))
    kit = Kit(tmp_path)
    assert kit.run() == (112, False)
    return kit


@pytest.mark.parametrize(
    ("name", "old", "new", "expected"),
    [
        ("kit_inner", "2 * x", "3 * x", 113),
        ("kit_constants", "SHIFT = 10", "SHIFT = 20", 122),
        ("kit_constants", "EXTRA = 100", "EXTRA = 200", 212),
        ("kit_inner", "left: float\n    right: float", "right: float\n    left: float", 112),
    ],
)
def test_a_change_in_another_file_is_compiled(kit, name, old, new, expected):
    assert kit.run() == (112, True)
    kit.edit(name, old, new)
    assert kit.run() == (expected, False)
    assert kit.run() == (expected, True)


@pytest.mark.parametrize(
    ("pattern", "damage"), [("*.nbi", "empty"), ("*.nbi", "cut"), ("*.nbc", "zeroed")]
)
def test_a_damaged_cache_is_rebuilt(kit, pattern, damage):
    for path in kit.folder.rglob(pattern):
        whole = path.read_bytes()
        half = whole[: len(whole) // 2]
        zeroed = half + bytes(64) + whole[len(half) + 64 :]
        path.write_bytes({"empty": b"", "cut": half, "zeroed": zeroed}[damage])
    assert kit.run() == (112, False)
    assert kit.run() == (112, True)


def test_a_failed_write_warns_once_and_revives_no_old_code(kit, monkeypatch, caplog):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    jit._warn_once.cache_clear()
    kit.edit("kit_inner", "2 * x", "3 * x")
    with monkeypatch.context() as disk:
        disk.setattr(caching.IndexDataCacheFile, "_save_data", full)
        assert kit.run() == (113, False)
    assert caplog.text.count("No space left on device") == 1
    assert kit.run() == (113, False)
