"""Keeping two processes from working on one file."""

import sys
from typing import IO, Any


def try_lock(file: IO[Any]) -> bool:
    """False if another process holds it. It lasts until the file is closed, however that is."""
    try:
        if sys.platform == "win32":
            import msvcrt

            place = file.tell()
            file.seek(2**31 - 2)  # A locked byte cannot be read, so it is far beyond the data.
            try:
                msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
            finally:
                file.seek(place)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    except ImportError:  # Nothing to lock with.
        pass
    return True
