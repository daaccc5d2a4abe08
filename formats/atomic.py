"""Writing a file whole or not at all, and no more openly than the file that it replaces."""

import contextlib
import os
import secrets
import stat
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from skydot._base.errors import InputError

from .text import PathLike, about_file

_MOST_LINKS = 40


def resolved(path: PathLike) -> Path:
    """Where a file written to ``path`` belongs.

    In a folder like /tmp, anyone can put a link under the name of a future output. Linux refuses
    to follow such a link, and so does this.
    """
    target = Path(path)
    for _ in range(_MOST_LINKS):
        target = Path(os.path.realpath(target.parent), target.name)
        if not target.is_symlink():
            return Path(os.path.normpath(target))
        folder = target.parent.stat()
        is_shared = folder.st_mode & stat.S_ISVTX and folder.st_mode & stat.S_IWOTH
        if is_shared and target.lstat().st_uid not in (folder.st_uid, os.geteuid()):
            raise InputError("is another user's link in a shared folder; name another output")
        target = target.parent / target.readlink()
    raise InputError("is a loop of links")


def copy_access(old: Path, new: Path) -> None:
    """Let those read and write ``new`` who could do so with ``old``, if that exists."""
    with contextlib.suppress(FileNotFoundError):
        status = old.stat()
        mode = stat.S_IMODE(status.st_mode)
        try:
            if status.st_gid != new.stat().st_gid:
                os.chown(new, -1, status.st_gid)
        except OSError:  # The group's rights must not go to another group.
            mode &= ~stat.S_IRWXG
        new.chmod(mode)


def check_writable(path: PathLike) -> None:
    """Fail before the work, not after it."""
    with about_file(path):
        target = resolved(path)
        if target.exists() and not target.is_file():
            raise InputError("is a folder" if target.is_dir() else "is not a regular file")
        if not target.parent.is_dir():
            raise InputError(f"the folder {Path(path).parent} does not exist")
        draft = name_beside(target)
        draft.touch(exist_ok=False)
        draft.unlink()


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[BinaryIO]:
    """A file that takes the place of ``path`` once it is complete."""
    check_writable(path)
    with about_file(path):
        draft = name_beside(target := resolved(path))
        mode = 0o600 if target.exists() else 0o666  # The old file may be private.
        try:
            with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            copy_access(target, draft)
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


def name_beside(target: Path, ending: str = "part") -> Path:
    """A random, hidden name in the same folder, for a temporary file."""
    return target.with_name(f".skydot-{secrets.token_hex(6)}.{ending}")
