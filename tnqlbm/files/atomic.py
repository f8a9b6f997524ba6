"""Writing files so that nothing is lost: whole or not at all, and never over another unasked."""

from __future__ import annotations

import os
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tnqlbm.checks import InputError

PathLike = str | os.PathLike[str]


def check_writable(path: PathLike, overwrite: bool) -> Path:
    """Make the file's folder and try it, so that a bad path is found before the work is done."""
    path = Path(path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path.parent).close()
    except OSError as error:
        raise InputError(f"cannot write to the folder {path.parent}: {error.strerror}") from None
    if path.is_dir():
        raise InputError(f"{path} is a folder, not a file")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists already: choose another name, or ask to overwrite it")
    return path


@contextmanager
def replacing(path: PathLike, overwrite: bool) -> Iterator[Path]:
    """A temporary path that becomes ``path`` once it has been written in full."""
    path = check_writable(path, overwrite)
    draft = path.with_name(f".{path.stem}.{uuid.uuid4().hex[:8]}{path.suffix}")
    try:
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def readable(path: PathLike, what: str, limit: int | None = None) -> Path:
    path = Path(path)
    if not path.is_file():
        raise InputError(f"the {what} {path} " + ("is not a regular file" if path.exists() else "does not exist"))
    if limit is not None and (size := path.stat().st_size) > limit:
        raise InputError(f"the {what} {path} has {size:,} bytes; the limit is {limit:,}")
    return path
