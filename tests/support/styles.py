"""Writing a table in a style that is drawn at random."""

import csv
import io
import json

import openpyxl

TITLES = [["Records of the north mast"], ["Exported 2021-03-04, version 2"], ["Station", "Cape"]]
FOOTERS = [["End of file"], ["Source: our own measurements, made in 2021"]]


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def write_table(path, rng, names, rows, units=None, documents=True):
    """``units`` are by name. Floats have two decimals."""
    kind = pick(rng, ["text"] * 6 + ["sheet"] + ["json", "lines"] * documents)
    places = ["name", "legend"] + ["row"] * (kind in ("text", "sheet"))
    place = pick(rng, places) if kind != "lines" and units else "name"
    above, units = [], units or {}
    if place == "name":
        form = pick(rng, ["{} ({})", "{} [{}]", "{}_{}", "{} in {}"])
        names = [form.format(name, units[name]) if name in units else name for name in names]
    elif place == "legend":
        above = [[f"{name} = as measured, in {unit}"] for name, unit in units.items()]
    records = [dict(zip(names, row, strict=True)) for row in rows]
    if kind == "lines":
        return path.write_text("\n".join(map(json.dumps, records)))
    if kind == "json":
        return path.write_text(json.dumps({"units": units, "data": records}, indent=1))

    head = [[pick(rng, [str, str.upper, str.title])(name) for name in names]]
    if place == "row":
        head.append([units.get(name, "-") for name in names])
    above = [pick(rng, TITLES)] * rng.integers(2) + above + [[]] * rng.integers(2)
    below = [[], pick(rng, FOOTERS)] * rng.integers(2)
    if kind == "sheet":
        book = openpyxl.Workbook()
        for row in [*above, *head, *rows, *below]:
            book.active.append(row)
        return book.save(path)

    separator, text = pick(rng, ",;\t| "), io.StringIO()
    mark = pick(rng, ".,") if separator in ";\t" and len(names) > 1 else "."
    body = [[f"{c:.2f}".replace(".", mark) if type(c) is float else c for c in row] for row in rows]
    if len(names) > 1 and rng.integers(2):
        body.insert(rng.integers(1, len(body)), [])
    commented, padded = rng.integers(2), separator != " " and not rng.integers(4)
    quoting = pick(rng, [csv.QUOTE_MINIMAL] * 3 + [csv.QUOTE_ALL])
    writer = csv.writer(text, delimiter=separator, lineterminator="\n", quoting=quoting)
    for row in [*above, *head, *body, *below]:
        if commented and not padded and row in above + head:
            text.write("# ")
        if row in above + below and not padded:
            text.write(separator.join(row) + "\n")
        else:
            writer.writerow(row + [""] * (len(names) - len(row)) * padded)
    encoding = pick(rng, ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
    return path.write_text(text.getvalue(), encoding, newline=pick(rng, ["\n", "\r\n"]))
