"""Numbers in sentences and tables."""

from collections import Counter
from collections.abc import Iterable, Sequence


def counted(number: int, noun: str, plural: str | None = None) -> str:
    """Like "1 job" or "1,200 jobs"."""
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def figure(value: float) -> str:
    """Four significant digits, without an exponent for sizes that people can read."""
    if abs(value) >= 1000:
        return f"{value:,.0f}"
    return f"{value:#.4g}" if abs(value) >= 1e-3 else f"{value:.2g}"


def duration(seconds: float) -> str:
    """Like "0.4 ms", "85 ms", "2.3 s" or "14 min"."""
    units = [(100 * 60, 3600, "h"), (100, 60, "min"), (0.9995, 1, "s"), (0, 1e-3, "ms")]
    size_s, unit = next(((size, name) for least, size, name in units if seconds >= least), (1, "s"))
    value = seconds / size_s
    return f"{value:,.0f} {unit}" if value >= 9.95 else f"{value:.1f} {unit}"


def tallied(names: Iterable[str]) -> str:
    """Like "3 small, 1 large"."""
    return ", ".join(f"{count:,} {name}" for name, count in Counter(names).items())


def size_name(size: Sequence[object]) -> str:
    return str(size[0]) if len(set(size)) == 1 else "×".join(map(str, size))


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """A table as plain text. Cells with control characters are shown escaped."""
    rows = [[cell if cell.isprintable() else repr(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
