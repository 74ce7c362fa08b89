"""Compilation of the recursions that do not vectorise, and a cache of it that can be trusted.

numba's own cache notices a change to a function's file only, though the machine code also holds
the functions and constants that it uses, and it outlives an upgrade of the package. Here each
entry is sealed with a digest of all that went into it, and a faulty cache only costs time.

That takes numba's private classes, since a cache folder for each version would not do. numba
checks no entry: it raises on a damaged index or a full disk, and runs damaged machine code. An
edit in a checkout changes no version. And the folder is a setting of the whole process, so the
user's own cache would move with ours.
"""

import gc
import hashlib
import logging
import pickle
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, cached_property
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeVar, cast

import llvmlite.binding as llvm
import numba
import numpy as np
from numba.core import caching, event, registry, serialize

F = TypeVar("F", bound=Callable[..., Any])

# Reordering sums lets loops vectorise; infinities and NaN keep their meaning.
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract"},
    "no_cfunc_wrapper": True,
}
# Counting references to arrays is much of the work, both to compile and to run.
_LEAN = {**_OPTIONS, "_nrt": False, "no_rewrites": True}


def jit(function: F) -> F:
    """Compile ``function`` on first use, and cache it on disk where a folder is writable."""
    return _cached(function, _OPTIONS)


def kernel(function: F) -> F:
    """As ``jit``, but quicker to compile. It may neither create an array nor call what does."""
    return _kernel(function, "never")


def inlined(function: F) -> F:
    """As ``kernel``, but pasted into its caller: each level of calls compiles all below it anew."""
    return _kernel(function, "always")


class _Kernel(registry.CPUDispatcher):
    """Compiled code calls this directly. Python needs an entrance that unpacks the arguments,
    which is slow to compile, so that is made only for the functions that Python does call."""

    @cached_property
    def _entrance(self) -> Any:
        return _cached(self.py_func, _LEAN)

    def __call__(self, *arguments: Any) -> Any:
        return self._entrance(*arguments)

    def add_overload(self, cres: Any) -> None:
        if _can_forbid_inlining():  # a copy at every call multiplies what LLVM has to optimise
            cres.library.get_function(cres.fndesc.llvm_func_name).add_function_attribute("noinline")
        super().add_overload(cres)


@cache
def _can_forbid_inlining() -> bool:
    """Older releases of llvmlite put a function's attributes on its return value."""
    module = llvm.parse_assembly("define void @probe() { ret void }")
    module.get_function("probe").add_function_attribute("noinline")
    return "noinline void" not in str(module)


def _kernel(function: F, inline: str) -> F:
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return function
    options = {**_LEAN, "nopython": True, "no_cpython_wrapper": True, "inline": inline}
    return cast(F, _Kernel(function, targetoptions=options))


def _cached(function: F, options: dict[str, Any]) -> F:
    compiled: Any = numba.njit(**options)(function)
    if compiled is not function:  # which it is under NUMBA_DISABLE_JIT
        with suppress(RuntimeError):  # numba found no folder to write to
            compiled._cache = _Cache(compiled)
    return cast(F, compiled)


def _contents(item: Any, seen: set[int]) -> Iterator[object]:
    """Yield what decides the machine code of ``item``, following the names that it uses."""
    if numba.extending.is_jitted(item):
        options = item.targetoptions.items()
        yield sorted((key, sorted(on) if isinstance(on, set) else on) for key, on in options)
        yield from _contents(item.py_func, seen)
    elif isinstance(item, FunctionType) and id(item) not in seen:
        seen.add(id(item))
        names = _names(item.__code__)
        used = [item.__globals__[name] for name in names if name in item.__globals__]
        for module in [value for value in used if isinstance(value, ModuleType)]:
            if module is not np:  # its functions are numba's to implement
                used += [vars(module)[name] for name in names if name in vars(module)]
        cells = [cell.cell_contents for cell in item.__closure__ or ()]
        yield from _contents((item.__code__, item.__defaults__, *used, *cells), seen)
    elif isinstance(item, CodeType):
        yield item.co_code, item.co_names, item.co_varnames
        yield from _contents(item.co_consts, seen)
    elif isinstance(item, tuple):
        yield len(item)
        for part in item:
            yield from _contents(part, seen)
    elif isinstance(item, numba.types.BaseTuple):  # an argument's type: the order of its fields
        yield from _contents((getattr(item, "fields", None), tuple(cast(Any, item))), seen)
    elif isinstance(item, np.ndarray):
        yield item.dtype.str, item.shape, item.tobytes()
    elif isinstance(item, int | float | complex | str | bytes | np.generic):
        yield item
    else:
        yield getattr(item, "__name__", None), getattr(item, "_fields", None)


def _names(code: CodeType) -> list[str]:
    nested = (_names(part) for part in code.co_consts if isinstance(part, CodeType))
    return [*code.co_names, *(name for names in nested for name in names)]


class _SealedFiles(caching.IndexDataCacheFile):
    """One function's cache files. An entry that is stale or damaged counts as absent.

    The seal is in each data file, because numba writes the index first: after a failed write, a
    new index points to the old machine code.
    """

    def __init__(self, folder: str, stem: str, compiled: Any) -> None:
        super().__init__(folder, stem, source_stamp="sealed")
        self._compiled = compiled

    def _seal(self, key: Any, payload: bytes) -> bytes:
        arguments, machine = key[:2]
        contents = list(_contents((self._compiled, tuple(arguments)), set()))
        return hashlib.sha256(repr((contents, arguments, machine)).encode() + payload).digest()

    def save(self, key: Any, data: Any) -> None:
        payload = serialize.dumps(data)
        super().save(key, (self._seal(key, payload), payload))

    def load(self, key: Any) -> Any:
        try:
            seal, payload = super().load(key)
        except Exception:  # damaged bytes can make unpickling raise anything
            return None
        return pickle.loads(payload) if seal == self._seal(key, payload) else None

    def _load_index(self) -> dict:
        try:
            return dict(super()._load_index())
        except Exception:  # as above; the next save writes a new index
            return {}


class _Cache(caching.FunctionCache):
    def __init__(self, compiled: Any) -> None:
        super().__init__(compiled.py_func)
        self._cache_file = _SealedFiles(self.cache_path, self._impl.filename_base, compiled)

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except OSError as error:
            _warn_once(
                f"Compiled code could not be saved ({error.strerror or error}), so the next run "
                "compiles it again. Set NUMBA_CACHE_DIR to a folder that can be written."
            )


@cache
def _warn_once(message: str) -> None:
    logging.getLogger("portopt").warning(message)


class _Watcher(event.Listener):
    """Explains the pause, once, when code of ours is compiled and not loaded from the cache.

    It also holds the garbage collector, whose sweeps are a tenth of that pause.
    """

    _outermost: Any = None
    _collecting = False

    def on_start(self, started: event.Event) -> None:
        # This hears of everyone's functions, and one that `exec` made may have no module.
        package = str(started.data["dispatcher"].py_func.__module__).partition(".")[0]
        if package in ("estimators", "scenarios", "portopt") and self._outermost is None:
            _warn_once("Compiling numerical routines for this machine; later runs reuse them.")
            self._outermost, self._collecting = started.data["dispatcher"], gc.isenabled()
            gc.disable()

    def on_end(self, ended: event.Event) -> None:
        if ended.data["dispatcher"] is self._outermost:
            self._outermost = None
            if self._collecting:
                gc.enable()


event.register("numba:compile", _Watcher())
