"""Describes any option's value in plain terms that are the same in every process."""

import hashlib
import json
import os
from collections.abc import Mapping
from enum import IntEnum, auto
from functools import partial
from types import CodeType, FunctionType, MethodType
from typing import Any

_SCALARS = (bool, int, float, str, type(None))


def digest(description: Any) -> str:
    return hashlib.sha256(json.dumps(description, sort_keys=True).encode()).hexdigest()[:16]


class Detail(IntEnum):
    """How much of a value its description tells."""

    #: Tables of numbers, which may be new every day, count by their kind alone.
    SETTINGS = auto()
    DATA = auto()
    #: A user's function or object may hide anything, so it equals only itself, in this process.
    OBJECTS = auto()


def describe(value: Any, detail: Detail = Detail.DATA) -> Any:
    """Return what JSON can hold."""

    def each(items: Mapping[Any, Any]) -> dict[str, Any]:
        return {str(key): describe(item, detail) for key, item in items.items()}

    if getattr(value, "ndim", None) == 0:  # a NumPy scalar
        value = value.item()
    if isinstance(value, _SCALARS):
        return float(value) if type(value) is int and abs(value) < 2**53 else value
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, list | tuple):
        return [describe(item, detail) for item in value]
    if isinstance(value, type):
        return value.__qualname__
    if isinstance(value, Mapping) or hasattr(value, "shape"):
        return "table" if detail is Detail.SETTINGS else _table(value)
    if isinstance(value, partial):
        return [describe((value.func, value.args), detail), each(value.keywords)]
    if isinstance(value, MethodType):
        return describe((value.__func__, value.__self__), detail)
    if hasattr(value, "get_params"):
        return [type(value).__qualname__, each(value.get_params(deep=False))]
    if hasattr(value, "model_dump"):
        return describe(value.model_dump(exclude_defaults=True))
    if hasattr(value, "as_dict"):
        return describe(value.as_dict())
    if detail is Detail.OBJECTS:
        return id(value)
    if isinstance(value, FunctionType):
        captured = [cell.cell_contents for cell in value.__closure__ or ()]
        own = [*(value.__defaults__ or ()), *(value.__kwdefaults__ or {}).values(), *captured]
        plain = [x for x in own if isinstance(x, _SCALARS) or hasattr(x, "shape")]
        return [_code(value.__code__), describe(plain, detail)]
    settings = {
        name: item
        for name, item in getattr(value, "__dict__", {}).items()
        if name == name.strip("_") and (isinstance(item, _SCALARS) or hasattr(item, "shape"))
    }
    return [getattr(value, "__name__", type(value).__qualname__), each(settings)]


def _table(table: Any) -> Any:
    if isinstance(table, Mapping) or (table.ndim == 1 and hasattr(table, "items")):
        return {str(key): describe(item) for key, item in table.items()}
    if hasattr(table, "iloc"):
        return digest(table.to_csv())
    import numpy as np

    return digest(repr(np.asarray(table).tolist()))


def _code(code: CodeType) -> str:
    constants = [
        _code(x)
        if isinstance(x, CodeType)
        else sorted(map(repr, x))
        if isinstance(x, frozenset)
        else repr(x)
        for x in code.co_consts
    ]
    return digest([code.co_code.hex(), code.co_names, constants])
