"""A file's bytes, out of its compression or archive. Nothing is ever unpacked to disk."""

import bz2
import gzip
import io
import lzma
import os
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple

from skydot._base.checks import suggestion
from skydot._base.errors import InputError
from skydot._base.host import memory_bytes

PathLike = str | os.PathLike[str]

_COPIES_WHILE_READING = 4
_MOST_LAYERS, _MOST_LISTED = 3, 12
_COMPRESSIONS: dict[str, tuple[bytes, Callable[[IO[bytes]], Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9](1AY&SY|\x17rE8P)", bz2.open),
    "xz": (rb"\xfd7zXZ\x00", lzma.open),
}
_DAMAGE = EOFError, OSError, zlib.error, lzma.LZMAError
ARCHIVE_DAMAGE = (*_DAMAGE, zipfile.BadZipFile, tarfile.TarError, RuntimeError, UnicodeError)
# Zip files that are a format of their own: a workbook of Excel's or OpenDocument's, or NumPy's.
_OWN_FORMAT = re.compile(r"xl/workbook\.\w+|content\.xml|[^/]+\.npy")
_ENDINGS = re.compile(r"(\.(gz|bz2|xz))?$|(\.\w+)(\.(gz|bz2|xz))?$", re.IGNORECASE)
_BY_THE_WAY = re.compile(
    r"(^|/)(\.[^/.]|__MACOSX|(readme|licen[sc]e|metadat)[^/]*$)", re.IGNORECASE
)


class Content(NamedTuple):
    """``part`` is what is left of the name after the colon, once archives have had theirs."""

    raw: bytes
    file_name: str
    part: str | None
    member: str | None = None


def split_source(source: PathLike) -> tuple[Path, str | None]:
    """The file, and the name of a part of it if one is given, as in ``FILE:NAME``."""
    text = os.fspath(source)
    if not os.path.exists(text):
        for colon in re.finditer(r"(?<=..):(?=.)", text):
            file = text[: colon.start()]
            if os.path.exists(file) or re.search(r"\.[a-z]\w{1,6}$", file, re.IGNORECASE):
                return Path(file), text[colon.end() :]
    return Path(text), None


def choose(file_name: str, names: Sequence[str], name: str | None, noun: str = "array") -> str:
    listed = [*names[:_MOST_LISTED], *["…"] * (len(names) > _MOST_LISTED)]
    if not names:
        raise InputError(f"this file holds no {noun}s")
    if name is None and len(names) > 1:
        raise InputError(f"holds {', '.join(listed)}; choose one, as in {file_name}:{names[0]}")
    if name is not None and name not in names:
        hint = suggestion(name, list(names))
        hint = hint if hint.endswith("?") else f"choose from {', '.join(listed)}"
        raise InputError(f"holds no {noun} called {name!r}; {hint}")
    return name or names[0]


def check_no_part(part: str | None) -> None:
    if part is not None:
        raise InputError(f"this file has no parts, so none called {part!r}")


def check_unpacked_size(size_bytes: float) -> None:
    if size_bytes > memory_bytes() // _COPIES_WHILE_READING:
        raise MemoryError


def read_content(path: PathLike, part: str | None = None) -> Content:
    with open(path, "rb") as file:
        content = Content(_within_memory(file), Path(path).name, part)
    for _ in range(_MOST_LAYERS + 1):
        if (inner := _decompressed(content) or _out_of_archive(content)) is None:
            return content
        content = inner
    raise InputError("this is packed too many times over; unpack it")


def _within_memory(file: IO[bytes]) -> bytes:
    """Piece by piece, since neither a pipe nor compressed data tells its size."""
    content = io.BytesIO()
    while content.write(file.read(1 << 20)):
        check_unpacked_size(content.tell())
    return content.getvalue()


def _decompressed(content: Content) -> Content | None:
    for name, (magic, opener) in _COMPRESSIONS.items():
        if re.match(magic, content.raw):
            try:
                return content._replace(raw=_within_memory(opener(io.BytesIO(content.raw))))
            except _DAMAGE:
                raise InputError(f"the {name} data is cut short or damaged") from None
    return None


def _out_of_archive(content: Content) -> Content | None:
    stream, files = io.BytesIO(content.raw), dict[str, Any]()
    opener: Callable[[Any], Any]
    try:
        if content.raw.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            zipped = zipfile.ZipFile(stream)
            if any(map(_OWN_FORMAT.fullmatch, zipped.namelist())):
                return None
            files = {each.filename: each for each in zipped.infolist() if not each.is_dir()}
            opener = zipped.open
        elif content.raw[257:262] == b"ustar" and b"\0" in content.raw[:257]:
            tar = tarfile.open(fileobj=stream, mode="r:")  # noqa: SIM115
            files, opener = {each.name: each for each in tar if each.isfile()}, tar.extractfile
        else:
            return None
        member, part = _member(content, [name for name in files if not _BY_THE_WAY.search(name)])
        inner: Any = opener(files[member])
        return Content(_within_memory(inner), content.file_name, part, member)
    except (*ARCHIVE_DAMAGE, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"the archive cannot be read: {error}") from None


def _member(content: Content, names: list[str]) -> tuple[str, str | None]:
    """By its path, name or stem. By default the only one, or the one named after its folder."""

    def stem(name: str) -> str:
        return _ENDINGS.sub("", PurePosixPath(name).name)

    wanted, _, part = (content.part or "").partition(":")
    if wanted:
        found = [n for n in names if wanted in (n, PurePosixPath(n).name, stem(n))]
        if not found and len(names) == 1:
            return names[0], content.part
    else:
        found = [n for n in names if stem(n) == PurePosixPath(n).parent.name]
    if len(found) == 1:
        return found[0], part or None
    return choose(
        content.file_name, found or names, None if found else wanted or None, "file"
    ), None
