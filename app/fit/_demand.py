"""The sizes of jobs: from a traffic-camera reply, a folder of images, or a list."""

import json
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from skydot._base.arrays import Shape
from skydot._base.columns import parse_columns
from skydot._base.errors import InputError
from skydot._base.fields import LARGEST_SIZE
from skydot._base.text import about_file, read_text
from skydot._base.words import counted

from ._fitted import Fitted, LeftOut, check_some_used


def fit_demand(path: str, column: str | None) -> Fitted:
    """As in the paper, an image of height N stands for an N×N product."""
    with about_file(path):
        if Path(path).is_dir():
            found = list(_images(Path(path)))
        elif (text := read_text(path)).lstrip().startswith(("{", "[")):
            found = list(_json(text))
        else:
            found = list(_listed(text, column))
        left_out = [each for each in found if isinstance(each, LeftOut)]
        counts = Counter(each for each in found if not isinstance(each, LeftOut))
        check_some_used(counts.total(), left_out)

    sizes = [size[0] if len(set(size)) == 1 else list(size) for size in sorted(counts)]
    tallies = [counts[size] for size in sorted(counts)]
    demand = {"sizes": sizes, "probabilities": [count / counts.total() for count in tallies]}
    common = sorted(zip(tallies, sizes, strict=True), key=lambda each: -each[0])
    summary = ", ".join(f"{count:,} of size {size}" for count, size in common[:6])
    summary += f", and {counted(len(common) - 6, 'more size')}." if len(common) > 6 else "."
    return Fitted(
        {"demand": demand}, counts.total(), left_out, demand | {"counts": tallies}, summary
    )


def _size(where: str, value: object) -> Shape | LeftOut:
    """From N, WIDTHxHEIGHT, or m×n×p."""
    text = "x".join(map(str, value)) if isinstance(value, list) else str(value)
    parts = [re.fullmatch(r"(\d{1,9})(?:\.0*)?", part.strip()) for part in re.split("[xX×]", text)]
    numbers = [int(part[1]) for part in parts if part]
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


def _json(text: str) -> Iterator[Shape | LeftOut]:
    try:
        document = json.loads(text)
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"not valid JSON: {error}") from None
    if isinstance(document, list) and not any(isinstance(each, dict) for each in document):
        yield from (_size(f"entry {n}", each) for n, each in enumerate(document, 1))
        return
    cameras = list(_cameras(document))
    if not cameras:
        raise InputError("no 'cameras' list was found, as a traffic-images reply would have")
    for number, camera in enumerate(cameras, 1):
        known = camera if isinstance(camera, dict) else {}
        metadata = known.get("image_metadata")
        height = metadata.get("height") if isinstance(metadata, dict) else None
        yield _size(f"camera {known.get('camera_id', number)}", height)


def _cameras(node: Any) -> Iterator[Any]:
    if isinstance(node, dict) and isinstance(node.get("cameras"), list):
        yield from node["cameras"]
    elif isinstance(node, dict | list):
        for child in node.values() if isinstance(node, dict) else node:
            yield from _cameras(child)


def _listed(text: str, column: str | None) -> Iterator[Shape | LeftOut]:
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    bare = r"\s*\d+(\s*[xX×]\s*\d+)*\s*"
    if column is None and lines and re.fullmatch(rf"{bare}([,;]{bare})*[,;]?", lines[0][1]):
        if len(lines) == 1:  # All on one line.
            yield from (
                _size("line 1", each) for each in re.split("[,;]", lines[0][1].strip(" ,;"))
            )
            return
        if re.fullmatch(bare, lines[0][1]):
            yield from (_size(f"line {number}", line.strip()) for number, line in lines)
            return
    columns = parse_columns(text)
    place = columns.measured(column, [r"^(size|n)$", r"height|^rows$"], "the size")
    for row, cell in zip(columns.rows, columns.texts(place), strict=True):
        where = f"line {row.line}"
        yield LeftOut(where, "", "wrong number of columns") if cell is None else _size(where, cell)
