"""Writing a file whole or not at all."""

import contextlib
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from .errors import InputError
from .text import PathLike, about_file


def check_writable(path: PathLike) -> None:
    """Fail before the work, not after it."""
    with about_file(path):
        target = Path(os.path.realpath(path))
        if target.exists() and not target.is_file():
            raise InputError("is a folder" if target.is_dir() else "is not a regular file")
        if not target.parent.is_dir():
            raise InputError(f"the folder {Path(path).parent} does not exist")
        draft = _draft_beside(target)
        draft.touch(exist_ok=False)
        draft.unlink()


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[BinaryIO]:
    """A file that takes the place of ``path`` once it is complete."""
    check_writable(path)
    target = Path(os.path.realpath(path))
    draft = _draft_beside(target)
    with about_file(path):
        try:
            with open(draft, "xb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)


def check_new(path: PathLike) -> None:
    """For files that people go on to edit, which must not be replaced by accident."""
    if os.path.lexists(path):
        raise InputError(f"{os.fspath(path)}: exists already; remove it or name another file")
    check_writable(path)


def write_new(path: PathLike, text: str) -> None:
    check_new(path)
    with replacing(path) as file:
        file.write(text.encode())


def _draft_beside(target: Path) -> Path:
    return target.with_name(f".skydot-{secrets.token_hex(6)}.part")
