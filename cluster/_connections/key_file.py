"""The file with the key that the served hosts of one cluster and their masters share."""

import codecs
import contextlib
import os
import re
import secrets
import stat
import tempfile
from pathlib import Path

from skydot._base.errors import InputError

from .security import Credentials

KEY_VARIABLE = "SKYDOT_KEY_FILE"
# Format 1 is this one line. A key of the user's own choosing could be guessed, so none is taken.
_PREFIX = "skydot-key-1:"
_KEY = re.compile(rf"{_PREFIX}([0-9a-f]{{64}})".encode())
_MOST_BYTES = 1000


def key_path(given: str | os.PathLike[str] | None) -> Path:
    if given is not None and not isinstance(given, str | os.PathLike):
        raise InputError(f"key_file must be the path of a file, got a {type(given).__name__}")
    path = os.fspath(given or os.environ.get(KEY_VARIABLE) or "~/.skydot/key")
    if _PREFIX in path:  # The usual message would show it.
        raise InputError("give the path of the key's file, and not the key itself")
    return Path(os.path.expanduser(path))


def read_key(path: Path) -> Credentials:
    try:
        status = path.stat()
        with open(path, "rb") as file:
            found = _KEY.fullmatch(file.read(_MOST_BYTES).removeprefix(codecs.BOM_UTF8).strip())
    except FileNotFoundError:
        raise InputError(
            f"there is no key at {path}; copy the key file of the cluster's first host, and name "
            f"it in {KEY_VARIABLE}"
        ) from None
    except OSError as error:
        raise InputError(f"cannot read the key at {path}: {error.strerror}") from None
    if not found:
        raise InputError(f"{path} is not a key file; skydot serve makes one where there is none")
    if os.name == "posix" and status.st_mode & (stat.S_IRWXG | stat.S_IRWXO):
        raise InputError(f"other users have access to the key at {path}; run chmod 600 on it")
    return Credentials.of(bytes.fromhex(found[1].decode()))


def make_key(path: Path) -> bool:
    """Gives False if there is a file already. The new one appears whole, and only to its owner."""
    if path.exists():
        return False
    try:
        path.parent.mkdir(0o700, parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile("w", dir=path.parent) as draft:
            draft.write(f"{_PREFIX}{secrets.token_hex(32)}\n")
            draft.flush()
            os.fsync(draft.fileno())
            with contextlib.suppress(FileExistsError):
                os.link(draft.name, path)
                return True
    except OSError as error:
        raise InputError(f"cannot make a key at {path}: {error.strerror}") from None
    return False
