"""From a path to bytes, and from bytes to text."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from portopt._errors import InputError, suggest
from portopt.data.tables._limits import check_bytes
from portopt.data.tables._words import meaning

_PACKERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
    b"\xfd7zXZ": lzma.open,
}
_BEST_GZIP_RATIO = 1032
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = ("cp1251", "gb18030", "cp932", "cp949", "cp950", "cp1252")
_SUFFIXES = re.compile(
    r"(\.(csv|tsv|txt|dat|prn|parquet|pq|xls[xmb]?|ods))?(\.(gz|bz2|xz|zip))?$", re.IGNORECASE
)


def stem_of(path: Path) -> str:
    """Return the file's name without its format suffixes: ``BRK.B`` for ``BRK.B.csv.gz``."""
    return _SUFFIXES.sub("", path.name) or path.name


def read_bytes(path: Path) -> bytes:
    """Return a file's content, unpacked if it is compressed."""
    try:
        check_bytes(path.stat().st_size, str(path))
        data = path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. {_nearest_file(path)}") from None
    except IsADirectoryError:
        raise InputError(f"{path} is a folder. Name the files in it, as in {path}/*.csv.") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be opened: {error}.") from None
    try:
        data = _unpack(data, str(path))
    except (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as e:
        raise InputError(f"{path} cannot be unpacked ({e}). Download or save it again.") from None
    if not data or data.isspace():
        raise InputError(f"{path} is empty. Export it again.")
    return data


def _nearest_file(path: Path) -> str:
    try:
        hint = suggest(path.name, (other.name for other in path.parent.iterdir()))
    except OSError:
        return "Check the folder."
    return hint if hint.startswith("Did") else "Check the path."


def _unpack(data: bytes, origin: str) -> bytes:
    if data.startswith(b"PK\x03\x04"):
        return _unzip(data, origin)
    if data.startswith(b"\x1f\x8b"):
        # The last four bytes state the size, unless the download was cut short.
        stated = min(int.from_bytes(data[-4:], "little"), _BEST_GZIP_RATIO * len(data))
        check_bytes(stated, f"{origin} is cut short, or")
    for magic, unpacker in _PACKERS.items():
        if data.startswith(magic):
            chunks, size = [], 0
            with unpacker(io.BytesIO(data)) as stream:
                while chunk := stream.read(1 << 22):
                    size += len(chunk)
                    check_bytes(size, origin)
                    chunks.append(chunk)
            return b"".join(chunks)
    return data


def _unzip(data: bytes, origin: str) -> bytes:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_bytes(sum(member.file_size for member in archive.infolist()), origin)
        names = [name for name in archive.namelist() if not re.search(r"^__MACOSX|/$", name)]
        if "[Content_Types].xml" in names or "mimetype" in names:
            return data  # a workbook
        if len(names) != 1:
            raise InputError(f"{origin} holds {len(names)} files. Unpack it and name them.")
        return archive.read(names[0])


def decode(data: bytes, encoding: str | None, origin: str, note: Callable[[str], None]) -> str:
    """Return the text of a file, with plain line ends."""
    chosen = encoding or encoding_of(data, origin)
    try:
        text = data.decode(chosen)
    except UnicodeError as error:
        raise InputError(
            f"{_place(origin, data, error)} is not {chosen} text. "
            "Give its encoding with --encoding."
        ) from None
    if encoding is None and chosen in _CODE_PAGES:
        note(f"the text is not UTF-8 and was read as {chosen}; --encoding overrides that.")
    text = text.lstrip("\ufeff").replace("\x00", "")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def _place(origin: str, data: bytes, error: UnicodeError) -> str:
    line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
    return f"{origin}, line {line}"


def encoding_of(data: bytes, origin: str) -> str:
    """Name the encoding of a text, or refuse to guess."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:400]
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[offset::2].count(0) > len(head) / 3:
            return encoding
    try:
        if not data.isascii():
            data.decode("utf-8")
    except UnicodeError as error:
        return _legacy_encoding(data, _place(origin, data, error))
    return "utf-8"


def _legacy_encoding(data: bytes, place: str) -> str:
    """Name the code page where the text itself shows it.

    A table has too few letters for statistical detection, which therefore only words the hint.
    """
    if b"\x00" in data[:2000]:
        raise InputError(f"{place} is not text. Use CSV, Parquet, xlsx or xls.")
    for encoding in _CODE_PAGES:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if any(meaning(word) for word in re.findall(r"[\u0400-\ud7ff]{2,}", text[:2000])):
            return encoding
        # Western text has accents one or two at a time; other scripts come out as runs of them.
        if encoding == "cp1252" and not re.search(r"[^\x00-\x7f\xa0]{3}|[ÂÃ][^\x00-\x7f]", text):
            return encoding
    from charset_normalizer import from_bytes

    lines = [line for line in data[:100_000].splitlines() if not line.isascii()]
    guess = from_bytes(b"\n".join(lines), cp_isolation=list(_CODE_PAGES)).best()
    example = f", perhaps --encoding {guess.encoding}" if guess else ""
    raise InputError(
        f"{place} is not UTF-8 text, and its encoding is not certain. "
        f"Save the file as UTF-8, or name the encoding with --encoding{example}."
    )
