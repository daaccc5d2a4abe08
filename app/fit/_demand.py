"""The sizes of jobs: from a traffic-camera reply, a folder of images, or a list."""

import itertools
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from skydot._base.arrays import Shape
from skydot._base.collector import collector_paused
from skydot._base.errors import InputError
from skydot._base.words import counted
from skydot._formats.fields import LARGEST_SIZE
from skydot._formats.tables.cells import float_or_nan
from skydot._formats.tables.choosing import Column, Wanted, find_column
from skydot._formats.tables.documents import parse_json
from skydot._formats.tables.marks import LeftOut, why_unreadable
from skydot._formats.tables.sheets import is_parquet, is_workbook
from skydot._formats.tables.sources import tables_of
from skydot._formats.text import PathLike, about_file, decoded
from skydot._formats.unpacking import Content, read_content, split_source

from ._fitted import Fitted, check_some_used

_WANTED = Wanted("the size", [r"^(size|n)$", r"height|^rows$", r"size|resolution|dimension|shape"])


@collector_paused()
def fit_demand(path: PathLike, column: str | None = None) -> Fitted:
    """Job sizes. As in the paper, an image of height N stands for an N×N product."""
    doubts: list[str] = []
    with about_file(path):
        if Path(path).is_dir():
            source, found = "the heights of images", list(_images(Path(path)))
        else:
            source, found = _in_file(read_content(*split_source(path)), column, doubts)
        left_out = [each for each in found if isinstance(each, LeftOut)]
        counts = Counter(each for each in found if not isinstance(each, LeftOut))
        check_some_used(counts.total(), left_out)

    sizes = [size[0] if len(set(size)) == 1 else list(size) for size in sorted(counts)]
    tallies = [counts[size] for size in sorted(counts)]
    demand = {"sizes": sizes, "probabilities": [count / counts.total() for count in tallies]}
    common = sorted(zip(tallies, sizes, strict=True), key=lambda each: -each[0])
    summary = ", ".join(f"{count:,} of size {size}" for count, size in common[:6])
    summary += f", and {counted(len(common) - 6, 'more size')}." if len(common) > 6 else "."
    summary = f"{counted(counts.total(), 'size')} from {source}: {summary}"
    return Fitted(
        {"demand": demand}, counts.total(), left_out, demand | {"counts": tallies}, summary, doubts
    )


def _size(where: str, value: object) -> Shape | LeftOut:
    """From N, WIDTHxHEIGHT, or m×n×p."""
    text = "x".join(map(str, value)) if isinstance(value, list) else str(value)
    # Sizes are whole, so 1.080 has thousands, as 1,080 does. 1080p is a height.
    plain = re.sub(r"(?<=\d)(?:[,' ]|\.(?!000))(?=\d{3}\b)|\s*px?$", "", text)
    parts = [float_or_nan(part.replace(",", ".")) for part in re.split("[xX×*]", plain)]
    numbers = [int(part) for part in parts if part.is_integer()]
    if (
        len(numbers) != len(parts)
        or len(numbers) > 3
        or not all(1 <= n <= LARGEST_SIZE for n in numbers)
    ):
        return LeftOut(where, text, "missing" if value in ("", None) else "not a size")
    return (numbers[0], numbers[1], numbers[2]) if len(numbers) == 3 else (numbers[-1],) * 3


def _images(folder: Path) -> Iterator[Shape | LeftOut]:
    from PIL import Image

    for path in sorted(folder.rglob("*")):
        if path.is_file():
            name = str(path.relative_to(folder))
            try:
                with warnings.catch_warnings(action="ignore"), Image.open(path) as image:
                    yield _size(name, image.height)  # Only the header is read.
            except (OSError, ValueError, Image.DecompressionBombError):
                yield LeftOut(name, "", "not a readable image")


def _in_file(
    content: Content, column: str | None, doubts: list[str]
) -> tuple[str, list[Shape | LeftOut]]:
    """What was read, and the sizes."""
    document = None
    if column is None and not is_workbook(content.raw) and not is_parquet(content.raw):
        document = parse_json(text := decoded(content.raw))
        if isinstance(document, list) and not any(isinstance(each, dict) for each in document):
            return "a list", [_size(f"entry {n}", each) for n, each in enumerate(document, 1)]
        if cameras := list(_cameras(document)):
            return "the heights of cameras", list(map(_camera_size, cameras, itertools.count(1)))
        if listed := _bare_list(text):
            return "a list", listed
    try:
        chosen, _ = find_column(tables_of(content), column, _WANTED)
    except InputError as error:
        if document is None:
            raise
        raise InputError(f"no 'cameras' list was found, nor a table of sizes: {error}") from None
    columns, place = chosen
    if column is None and columns.matching("^width$") and (tall := columns.matching("^height$")):
        columns, place = chosen = Column(columns, tall[0])  # An image's size is in bytes.
    texts = columns.texts(place)
    sides = [columns.matching(f"^{each}$") for each in ("m", "n", "p")]
    if column is None and all(sides):
        parts = zip(*(columns.texts(each[0]) for each in sides), strict=True)
        texts = [None if None in each else "x".join(map(str, each)) for each in parts]
    doubts += [doubt.worded() for doubt in columns.weights_doubt(place)]
    thousands = columns.table.separator == ";"
    return str(chosen), [
        LeftOut(columns.where(line), text or "", why_unreadable(columns, line, text))
        if text is None or line in columns.summaries
        else _size(columns.where(line), text.replace(".000", "000") if thousands else text)
        for (line, _), text in zip(columns.rows, texts, strict=True)
    ]


def _camera_size(camera: Any, number: int) -> Shape | LeftOut:
    known = camera if isinstance(camera, dict) else {}
    metadata = known.get("image_metadata")
    height = metadata.get("height") if isinstance(metadata, dict) else None
    return _size(f"camera {known.get('camera_id', number)}", height)


def _cameras(node: Any) -> Iterator[Any]:
    if isinstance(node, dict) and isinstance(node.get("cameras"), list):
        yield from node["cameras"]
    elif isinstance(node, dict | list):
        for child in node.values() if isinstance(node, dict) else node:
            yield from _cameras(child)


def _bare_list(text: str) -> list[Shape | LeftOut]:
    """All on one line, or one on each."""
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    bare = r"\s*\d+(\s*[xX×]\s*\d+)*\s*"
    if len(lines) == 1 and re.fullmatch(rf"{bare}([,;]{bare})*[,;]?", lines[0][1]):
        return [_size("line 1", each) for each in re.split("[,;]", lines[0][1].strip(" ,;"))]
    if lines and all(re.fullmatch(bare, line) for _, line in lines[:2]):
        return [_size(f"line {number}", line.strip()) for number, line in lines]
    return []
