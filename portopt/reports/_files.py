"""Writes a set of files whole or not at all."""

import os
import secrets
import stat
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from portopt._errors import InputError
from portopt._wording import listed


def encoded(text: str) -> bytes:
    return text.encode("utf-8", "replace")


def write_file(path: Path, text: str) -> None:
    """Replace ``path`` with ``text`` in one step, so that no reader sees half a file."""
    write_files({Path(path): encoded(text)})


def write_files(files: Mapping[Path, bytes | None]) -> None:
    """Give each path its content, or remove it where that is None, and never mix old with new.

    Everything is on disk before anything moves, so a full disk changes nothing. Then all the old
    files move aside before a new one moves in, so a file that another program has locked stops
    the work while it can be undone. The last path is the first to go and the last to come.
    """
    contents = {_real(path): content for path, content in files.items()}
    if len(contents) < len(files):
        twice = [str(path) for path in files if list(map(_real, files)).count(_real(path)) > 1]
        raise InputError(f"{listed(twice)} are links to one file. Give each a file of its own.")
    new = {path: _spare_name(path) for path, content in contents.items() if content is not None}
    # A lone file cannot be mixed with others, and is replaced in one step.
    old = {path: _spare_name(path) for path in contents if len(files) > 1 and os.path.exists(path)}
    try:
        for path, content in contents.items():
            if content is not None:
                with writing(path):
                    _stage(new[path], content, path)
        _move_all(
            [(path, path, aside) for path, aside in reversed(old.items())]
            + [(path, staged, path) for path, staged in new.items()]
        )
    except InputError as error:
        if left := [f"{path.name} as {aside}" for path, aside in old.items() if aside.exists()]:
            raise InputError(
                f"{error} Earlier files could not be moved back, and are kept: {', '.join(left)}."
            ) from error
        raise
    finally:
        _remove(new.values())
    _remove(old.values())


def set_aside(path: Path) -> Path:
    """Rename a file that is out of date, as ``orders.csv`` to ``orders.csv.old``."""
    path = _real(path)
    with writing(path):
        return path.replace(path.with_name(f"{path.name}.old"))


def _real(path: Path) -> Path:
    """Follow a link: to replace it would leave the old content where the link pointed."""
    return Path(os.path.realpath(os.path.expanduser(path)))


def _remove(paths: Iterable[Path]) -> None:
    for path in paths:
        with suppress(OSError):
            path.unlink()


def _move_all(moves: Iterable[tuple[Path, Path, Path]]) -> None:
    """Make each move, given as the file concerned, from and to; on a failure, retrace them."""
    done: list[tuple[Path, Path]] = []
    try:
        for path, source, target in moves:
            with writing(path):
                os.replace(source, target)
            done.append((source, target))
    except BaseException:
        # If a step back fails too, going further could put old files beside new ones.
        with suppress(OSError):
            for source, target in reversed(done):
                os.replace(target, source)
        raise


def _spare_name(path: Path) -> Path:
    return path.parent / f".portopt-{secrets.token_hex(6)}.tmp"


def _stage(staged: Path, content: bytes, target: Path) -> None:
    if target.exists() and not target.is_file():
        kind = "a folder" if target.is_dir() else "no ordinary file"
        raise InputError(f"Cannot write {target}: it is {kind}. Move it, or name another.")
    target.parent.mkdir(parents=True, exist_ok=True)
    with staged.open("xb") as file:
        # A file that its owner has made private stays private.
        with suppress(OSError):
            staged.chmod(stat.S_IMODE(target.stat().st_mode))
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn the system's refusal into an error that names ``path`` and the remedies."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Check that its folder is writable "
            "and has space and that no program has the file open, or name another place."
        ) from error


def check_workbook(path: Path, keep: Iterable[Path] = ()) -> None:
    """Refuse a name that Excel would not open, and one of the files ``keep``."""
    if is_among(path, keep):
        raise InputError(f"The workbook would replace {path}, which this run reads. Name another.")
    if Path(path).suffix.lower() != ".xlsx":
        raise InputError(f"Cannot write a workbook to {path}. Give a name that ends in .xlsx.")


def is_among(path: Path, others: Iterable[Path]) -> bool:
    """Tell whether ``path`` is one of the files ``others``, under whatever name or link."""
    return os.path.exists(path := _real(path)) and any(
        os.path.exists(other) and os.path.samefile(path, other) for other in map(_real, others)
    )
