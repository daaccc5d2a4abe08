"""Errors and formulas in every format of workbook, from the programs that write them.

LibreOffice 7.4 calculated and saved the files in tests/cases/spreadsheets. Their sheets are:

- zeros: 1, =A1-A1 and 3, =A2-A2
- sums: 1, =A1+1 and 3, =A2-A2
- blanks: 1, 2 and 3, 4, above a row of formulas that give ""
- errors: 1, 2 and 3, 4, above a row of =1/0
"""

import re
import struct
import zipfile

import openpyxl
import pytest
import xlsxwriter
import xlwt
from reference import ROOT

from skydot import InputError
from skydot.files import read_matrix
from skydot.fit import fit_latency

CALCULATED = ROOT / "tests/cases/spreadsheets/calculated"
NEVER_CALCULATED = "'#formula never calculated' is not a number"
ERROR_IN_LAST_ROW = "3: '#ERROR!' is not a number"

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "book"


def is_formula(cell):
    return str(cell).startswith("=")


def with_xlsxwriter(path, rows, mode="auto"):
    with xlsxwriter.Workbook(path) as book:
        book.set_calc_mode(mode)
        sheet = book.add_worksheet()
        for number, row in enumerate(rows):
            sheet.write_row(number, 0, row)


def with_xlsxwriter_in_manual_mode(path, rows):
    with_xlsxwriter(path, rows, "manual")


def with_openpyxl(path, rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(path)


def with_xlwt(path, rows):
    book = xlwt.Workbook()
    book.add_sheet("empty")
    sheet = book.add_sheet("data")
    for number, row in enumerate(rows):
        for place, cell in enumerate(row):
            if cell == "#DIV/0!":
                sheet.row(number).set_cell_error(place, cell)
            else:
                sheet.write(number, place, xlwt.Formula(cell[1:]) if is_formula(cell) else cell)
    book.save(path)


def as_ods(path, rows, result=""):
    def xml(cell):
        if is_formula(cell):
            return f'<table:table-cell table:formula="of:{cell}" {result}/>'
        kind = '"string" office:string-value' if isinstance(cell, str) else '"float" office:value'
        return f'<table:table-cell office:value-type={kind}="{cell}"/>'

    body = "".join(f"<table:table-row>{''.join(map(xml, row))}</table:table-row>" for row in rows)
    table = f'<table:table table:name="data">{body}</table:table>'
    rewrite(path, "ods", lambda text: re.sub("<table:table .*</table:table>", table, text))


def as_ods_with_zeros(path, rows):
    as_ods(path, rows, 'office:value-type="float" office:value="0"')


def rewrite(path, kind, change):
    """Copy LibreOffice's workbook, with a change to the XML of its sheets."""
    with zipfile.ZipFile(f"{CALCULATED}.{kind}") as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            has_cells = re.fullmatch(r"content\.xml|xl/worksheets/\w+\.xml", name)
            new.writestr(name, change(old.read(name).decode()) if has_cells else old.read(name))


WRITERS = pytest.mark.parametrize(
    "write",
    [
        *(with_xlsxwriter, with_xlsxwriter_in_manual_mode, with_openpyxl, with_xlwt),
        *(as_ods, as_ods_with_zeros),
    ],
)


@WRITERS
@pytest.mark.parametrize(
    ("rows", "line"),
    [
        ([[1, 2, "=A1+B1"], [3, 4, "=A2+B2"]], 1),
        ([[1, 2], [3, 4], ["=A1+A2", "=B1+B2"]], 3),
        ([["name", "x", "y"], ["a", "=B3", "=C3"], ["b", 1, 2], ["c", 3, 4]], 2),
    ],
    ids=["last column", "last row", "first row"],
)
def test_a_formula_that_was_never_calculated_is_refused(path, write, rows, line):
    write(path, rows)
    with pytest.raises(InputError, match=f"{line}: {NEVER_CALCULATED}"):
        read_matrix(path)


@WRITERS
def test_a_fit_leaves_out_formulas_that_were_never_calculated(path, write):
    write(path, [["latency_s"], [0.4], ["=A2*2"], [0.6]])
    found = fit_latency(path)
    assert found.sections["latency"]["samples_s"] == [0.4, 0.6]
    assert [(each.where, each.reason[:12]) for each in found.left_out] == [
        ("row 3", "uncalculated")
    ]


def test_an_array_formula_leaves_all_its_cells_without_values(path):
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        sheet.write_column("A1", ["latency_s", 0.4, 0.6])
        sheet.write_array_formula("A4:A5", "{=A2:A3*2}")
    assert fit_latency(path).sections["latency"]["samples_s"] == [0.4, 0.6]


def test_results_that_the_writer_supplied_are_read_and_a_zero_among_them_is_doubted(path):
    def write(result):
        with xlsxwriter.Workbook(path) as book:
            sheet = book.add_worksheet()
            sheet.write_column("A1", [5, 3])
            sheet.write_formula("B1", "=A1+1", None, 6)
            sheet.write_formula("B2", f"=A2-{3 - result}", None, result)

    write(2)
    assert read_matrix(path).tolist() == [[5, 6], [3, 2]]
    write(0)
    with pytest.warns(UserWarning, match="from row 2.*may never have been calculated"):
        assert read_matrix(path).tolist() == [[5, 6], [3, 0]]


@pytest.mark.parametrize("kind", ["xlsx", "xls", "ods"])
def test_calculated_formulas_are_read(kind):
    assert read_matrix(f"{CALCULATED}.{kind}:zeros").tolist() == [[1, 0], [3, 0]]
    assert read_matrix(f"{CALCULATED}.{kind}:sums").tolist() == [[1, 2], [3, 0]]
    assert read_matrix(f"{CALCULATED}.{kind}:blanks").tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize("kind", ["xlsx", "xls", "ods"])
def test_a_last_row_of_errors_is_refused(kind):
    with pytest.raises(InputError, match=ERROR_IN_LAST_ROW):
        read_matrix(f"{CALCULATED}.{kind}:errors")


def test_errors_without_formulas_in_xls(path):
    with_xlwt(path, [[1, 2], [3, 4], ["#DIV/0!", "#DIV/0!"]])
    with pytest.raises(InputError, match=ERROR_IN_LAST_ROW):
        read_matrix(path)


SPELLINGS = {
    "prefix": ("xlsx", r"(</?)(?=\w)|(xmlns)(?==)", lambda m: f"{m[1]}x:" if m[1] else "xmlns:x"),
    "order": ("xlsx", r'<c (r="\w+") ([^>/]*)', r"<c \2 \1"),
    "quotes": ("xlsx", 't="e"', "t = 'e'"),
    "no places": ("xlsx", r' r="\w+"', ""),
    "error saved as 0": (
        "ods",
        '"string" office:string-value="" calcext:value-type="error"',
        '"float" office:value="0"',
    ),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_errors_are_found_however_the_xml_is_spelt(path, spelling):
    kind, old, new = SPELLINGS[spelling]
    rewrite(path, kind, lambda text: re.sub(old, new, text))
    assert read_matrix(f"{path}:sums").tolist() == [[1, 2], [3, 0]]
    with pytest.raises(InputError, match=ERROR_IN_LAST_ROW):
        read_matrix(f"{path}:errors")


@pytest.mark.parametrize("error_record", [3, 11], ids=["constant", "formula"])
def test_a_last_row_of_errors_in_xlsb(path, error_record):
    """No Python library writes this format, so its records are put together as [MS-XLSB] says."""

    def record(kind, data=b""):
        return bytes([kind] if kind < 128 else [kind % 128 + 128, kind // 128]) + (
            bytes([len(data)]) + data
        )

    def text(value):
        return struct.pack("<I", len(value)) + value.encode("utf-16-le")

    sheet = record(129) + record(148, struct.pack("<4I", 0, 2, 0, 0)) + record(145)
    cells = [(5, struct.pack("<d", 1.5)), (5, struct.pack("<d", 2.5))]
    cells += [(error_record, b"\x07" + bytes(10) * (error_record == 11))]
    for row, (kind, value) in enumerate(cells):
        sheet += record(0, struct.pack("<I", row) + bytes(13)) + record(kind, bytes(8) + value)
    names = record(156, struct.pack("<2I", 0, 1) + text("rId1") + text("data"))
    with zipfile.ZipFile(path, "w") as book:
        book.writestr("xl/workbook.bin", record(131) + names + record(144) + record(132))
        book.writestr("xl/worksheets/sheet1.bin", sheet + record(146) + record(130))
        for name, kind, target in [
            ("_rels/.rels", "officeDocument", "xl/workbook.bin"),
            ("xl/_rels/workbook.bin.rels", "worksheet", "worksheets/sheet1.bin"),
        ]:
            kind = f"http://schemas.openxmlformats.org/officeDocument/2006/relationships/{kind}"
            link = f'<Relationship Id="rId1" Type="{kind}" Target="{target}"/>'
            book.writestr(name, f"<Relationships>{link}</Relationships>")
    with pytest.raises(InputError, match=ERROR_IN_LAST_ROW):
        read_matrix(path)


@pytest.mark.parametrize(("kind", "end"), [("xlsx", "</worksheet>"), ("ods", "</office:body>")])
def test_deeply_nested_xml_is_refused(path, kind, end):
    rewrite(path, kind, lambda text: text.replace(end, "<a>" * 3000 + "</a>" * 3000 + end))
    with pytest.raises(InputError, match="nested too deeply"):
        read_matrix(f"{path}:sums")
