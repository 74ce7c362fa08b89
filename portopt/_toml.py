"""Reads a TOML file as people save it."""

import os
import tomllib
from pathlib import Path
from typing import Any

from portopt._errors import InputError


def read_toml(path: str | os.PathLike[str], what: str, hint: str = "") -> dict[str, Any]:
    """``what`` names the kind of file, and ``hint`` its most likely fault of syntax."""
    try:
        content = Path(path).read_bytes()
        marked = content[:2] in (b"\xff\xfe", b"\xfe\xff")
        text = content.decode("utf-16" if marked else "utf-8-sig")
        return tomllib.loads("\n".join(text.replace("\N{NO-BREAK SPACE}", " ").splitlines()))
    except OSError as error:
        raise InputError(
            f"Cannot read the {what} {path}: {error.strerror}. Check the path."
        ) from None
    except UnicodeDecodeError:
        raise InputError(f"The {what} {path} is not UTF-8 text. Save it as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"The {what} {path} is not valid TOML: {error}. {hint}Numbers take a decimal point, "
            'and text takes straight quotes, as in max_weight = 0.4 and model = "ewma-t".'
        ) from None
