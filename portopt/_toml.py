"""Reads a TOML file as people save it."""

import os
import re
import tomllib
from pathlib import Path
from typing import Any

from portopt._errors import InputError

# Text and comments come first, so that a no-break space in an asset's name is passed over.
_ODD_SPACE = re.compile(r"""("(?:\\.|[^"\\])*"|'[^']*'|#.*)|[\xa0\u202f]""")


def read_toml(path: str | os.PathLike[str], what: str, hint: str = "") -> dict[str, Any]:
    """``what`` names the kind of file, and ``hint`` its most likely fault of syntax."""
    try:
        lines = _text(Path(os.path.expanduser(path)).read_bytes()).splitlines()
        document = tomllib.loads("\n".join(_ODD_SPACE.sub(lambda x: x[1] or " ", y) for y in lines))
    except OSError as error:
        raise InputError(
            f"Cannot read the {what} {path}: {error.strerror}. Check the path."
        ) from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"The {what} {path} is not valid TOML: {error}. {hint}Numbers take a decimal point, "
            'and text takes straight quotes, as in max_weight = 0.4 and model = "ewma-t".'
        ) from None
    if "\N{REPLACEMENT CHARACTER}" in str(document):
        raise InputError(f"The encoding of the {what} {path} is not certain. Save it as UTF-8.")
    return document


def _text(content: bytes) -> str:
    """Decode as a table is decoded. Letters that stay unknown do no harm in a comment."""
    from portopt.data import encoding_of

    try:
        encoding = encoding_of(content, "")
    except InputError:
        encoding = "utf-8"
    return content.decode(encoding, "replace").lstrip("\ufeff")
