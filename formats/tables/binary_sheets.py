"""Finding the formulas and errors in Excel's binary workbooks: ``.xls`` and ``.xlsb``.

Both are sequences of records, which Microsoft's [MS-XLS] and [MS-XLSB] describe under the names
that the constants here have.
"""

import io
import struct
from collections.abc import Iterator
from zipfile import ZipFile

from .formulas import MarkedCells, Saved
from .xml_sheets import linked_paths

_FORMULA, _EOF, _BOUND_SHEET, _RECALC_ID, _BOOL_ERR = 0x06, 0x0A, 0x85, 0x1C1, 0x205
_BRT_ROW_HDR, _BRT_CELL_ERROR, _BRT_FMLA_ERROR, _BRT_BUNDLE_SH = 0, 3, 11, 156
# A formula's result that ends in these bytes is no number, and its first byte says what it is.
_NOT_A_NUMBER, _ERROR, _BLANK = b"\xff\xff", 2, 3


def scan_xls(raw: bytes) -> list[list[MarkedCells]]:
    """The formulas and errors of each sheet, in the order of the sheets."""
    import olefile  # type: ignore[import-untyped]

    with olefile.OleFileIO(io.BytesIO(raw)) as container:
        stream = container.openstream("Workbook" if container.exists("Workbook") else "Book").read()
    records = list(_xls_records(stream, 0))
    # This record names the version of the program that last calculated the workbook.
    calculated = any(kind == _RECALC_ID for kind, _ in records)
    starts = [struct.unpack_from("<I", data)[0] for kind, data in records if kind == _BOUND_SHEET]
    return [list(_xls_areas(stream, start, calculated)) for start in starts]


def _xls_areas(stream: bytes, start: int, calculated: bool) -> Iterator[MarkedCells]:
    for kind, data in _xls_records(stream, start):
        if kind == _BOOL_ERR and data[7]:
            yield MarkedCells(Saved.ERROR, *struct.unpack_from("<HH", data))
        elif kind == _FORMULA:
            row, column, _, result = struct.unpack_from("<HHH8s", data)
            special = result[0] if result.endswith(_NOT_A_NUMBER) else None
            placeholder = not calculated and (special == _BLANK or not any(result))
            saved = Saved.PLACEHOLDER if placeholder else Saved.RESULT
            yield MarkedCells(Saved.ERROR if special == _ERROR else saved, row, column)


def _xls_records(stream: bytes, place: int) -> Iterator[tuple[int, bytes]]:
    """The kind and data of each record, up to the end of the sheet or the workbook's own part."""
    while place + 4 <= len(stream):
        kind, size = struct.unpack_from("<HH", stream, place)
        if kind == _EOF:
            return
        yield kind, stream[place + 4 : place + 4 + size]
        place += 4 + size


def scan_xlsb(archive: ZipFile) -> dict[str, list[MarkedCells]]:
    """The errors of each sheet, by the sheet's name. Formulas are taken as calculated."""
    paths, sheets = linked_paths(archive, "workbook.bin"), {}
    for kind, data in _xlsb_records(archive.read("xl/workbook.bin")):
        if kind == _BRT_BUNDLE_SH:
            # After eight bytes come the link and the name, each as a length and UTF-16 text.
            link_end = 12 + 2 * struct.unpack_from("<I", data, 8)[0]
            if path := paths.get(data[12:link_end].decode("utf-16-le", "replace")):
                name = data[link_end + 4 :].decode("utf-16-le")
                sheets[name] = list(_xlsb_errors(archive.read(path)))
    return sheets


def _xlsb_errors(sheet: bytes) -> Iterator[MarkedCells]:
    row = 0
    for kind, data in _xlsb_records(sheet):
        if kind == _BRT_ROW_HDR:
            (row,) = struct.unpack_from("<I", data)
        elif kind in (_BRT_CELL_ERROR, _BRT_FMLA_ERROR):
            yield MarkedCells(Saved.ERROR, row, *struct.unpack_from("<I", data))


def _xlsb_records(content: bytes) -> Iterator[tuple[int, bytes]]:
    file = io.BytesIO(content)

    def number() -> int:
        """Each byte gives seven bits, and its highest bit says whether another byte follows."""
        value = 0
        for shift in range(0, 28, 7):
            (byte,) = file.read(1)
            value |= (byte & 0x7F) << shift
            if byte < 0x80:
                break
        return value

    while file.tell() < len(content):
        yield number(), file.read(number())
