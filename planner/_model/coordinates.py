"""Placing stations and waypoints by latitude and longitude. Stations may come in a table."""

import math
import re
import statistics
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from skydot._base.errors import InputError
from skydot._base.words import counted
from skydot._formats.code_pages import check_names
from skydot._formats.settings import SettingsTable, validated
from skydot._formats.tables.cells import float_or_nan
from skydot._formats.tables.columns import Columns
from skydot._formats.tables.sources import read_tables
from skydot._formats.text import about_file, say_how_read
from skydot._formats.unpacking import choose

STATION_LISTS = {"base_stations": "bs", "charging_stations": "cs"}  # With default name prefixes.
_EARTH_RADIUS_M = 6_371_000
_FARTHEST_M = 500_000  # The projection treats the Earth as flat, so distances are limited.
_ANGLES = {"latitude": r"\blat(itude)?\b", "longitude": r"\b(lng|lon(g|gitude)?)\b"}
_NAMES = r"^((site|station|cell).?)?name$", r"^((site|station|cell).?)?id$", "^(site|station)$"
_DEGREES = re.compile(
    r"(-?)([NSEW]?) ?([\d.,]+) ?"
    r"(?:° ?(?:([\d.,]+) ?['′] ?(?:([\d.,]+) ?(?:\"|″|''))?)?)? ?([NSEW]?)"
)


class Site(SettingsTable):
    latitude: Annotated[float, Field(strict=True, ge=-90, le=90)]
    longitude: Annotated[float, Field(strict=True, ge=-180, le=360)]


def with_tables_read(key: str, entries: Any, folder: Path) -> Any:
    """Replace each entry that has a ``file`` with one station for each row of that file.

    The entry's other keys apply to all those stations.
    """
    if key not in STATION_LISTS or not isinstance(entries, list):
        return entries
    stations = []
    for entry in entries:
        if not isinstance(entry, dict) or "file" not in entry:
            stations.append(entry)
            continue
        shared = dict(entry)
        if not isinstance(file := shared.pop("file"), str | Path):
            raise InputError(f"{key}.file: should be a file's name, got {file!r}")
        with about_file(folder / file):
            rows, how = _read_sites(_table_of_sites(folder / file), key == "base_stations")
        say_how_read(file, how)
        for row in rows:
            stations.append({"name": f"{STATION_LISTS[key]}{len(stations) + 1}"} | shared | row)
    return stations


def place_stations(data: dict[str, Any]) -> None:
    """Turn degrees into metres east and north of the origin, in place.

    The default origin is the median position of the first list of stations that uses degrees.
    """
    for key in STATION_LISTS:
        entries = data.get(key)
        placed = []
        for entry in entries if isinstance(entries, list) else ():
            if isinstance(entry, dict) and entry.keys() & _ANGLES.keys():
                angles = {angle: entry.pop(angle) for angle in _ANGLES if angle in entry}
                placed.append((entry, _site(f"{key}.{entry.get('name')}", angles)))
        if not placed:
            continue
        middle = {a: statistics.median_low(getattr(s, a) for _, s in placed) for a in _ANGLES}
        data["origin"] = data.get("origin") or middle
        for entry, site in placed:
            x_m, y_m = _project(f"{key}.{entry.get('name')}", site, data["origin"])
            entry.update(x_m=x_m, y_m=y_m)
    for where, route in _routes(data):
        if "waypoints_deg" in route:
            _place_waypoints(where, route, data)


def _routes(data: dict[str, Any]) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each route's key and table. What is malformed is left for the validation to explain."""
    homes = data.get("charging_stations")
    for home in homes if isinstance(homes, list) else ():
        for key in ("route", "routes") if isinstance(home, dict) else ():
            for route in home[key] if isinstance(home.get(key), list) else [home.get(key)]:
                if isinstance(route, dict):
                    yield f"charging_stations.{home.get('name')}.{key}", route


def _place_waypoints(where: str, route: dict[str, Any], data: dict[str, Any]) -> None:
    if "waypoints_m" in route:
        raise InputError(f"{where}: give waypoints_m or waypoints_deg, not both")
    where, given = f"{where}.waypoints_deg", route.pop("waypoints_deg")
    if not isinstance(given, list) or not all(isinstance(each, list) for each in given):
        raise InputError(f"{where}: should be a list of [latitude, longitude], got {given!r:.60}")
    route["waypoints_m"] = []
    for number, waypoint in enumerate(given, 1):
        site = _site(f"{where}.{number}", dict(zip(_ANGLES, waypoint, strict=False)))
        if not data.get("origin") and data.get("base_stations"):
            raise InputError(
                f"{where}: the base stations are placed in metres, so add an origin with the "
                "latitude and longitude at which x_m and y_m are 0"
            )
        data["origin"] = data.get("origin") or site.model_dump()
        place = _project(f"{where}.{number}", site, data["origin"])
        route["waypoints_m"].append([*place, *waypoint[2:]])


def _project(where: str, site: Site, angles: Any) -> tuple[float, float]:
    """Metres east and north of the origin, which has these angles."""
    origin = _site("origin", angles)
    east = (site.longitude - origin.longitude + 180) % 360 - 180
    east *= math.cos(math.radians(origin.latitude))
    x_m, y_m = (_EARTH_RADIUS_M * math.radians(d) for d in (east, site.latitude - origin.latitude))
    if math.hypot(x_m, y_m) > _FARTHEST_M:
        raise InputError(
            f"{where}: it is {math.hypot(x_m, y_m) / 1000:,.0f} km from the origin, and the limit "
            f"is {_FARTHEST_M // 1000} km; check its latitude of {site.latitude:g} and longitude "
            f"of {site.longitude:g}"
        )
    return round(x_m, 1), round(y_m, 1)


def _site(where: str, angles: Any) -> Site:
    try:
        return validated(Site, angles if isinstance(angles, dict) else dict(angles), 1)
    except (InputError, TypeError, ValueError) as error:
        raise InputError(f"{where}: {error}") from None


def _table_of_sites(path: Path) -> Columns:
    """The file's largest table that has latitudes, since a table of metadata may have one too."""
    tables = map(Columns.of, reversed(read_tables(path)))
    ranked = sorted(tables, key=lambda c: (not c.matching(_ANGLES["latitude"]), -len(c.rows)))
    names = [each.table.name for each in ranked if each.matching(_ANGLES["latitude"])]
    if len(set(names)) > 1:
        choose(path.name, names, None)
    columns = ranked[0]
    rows = [row for row in columns.rows if row.line not in columns.summaries]
    return Columns(replace(columns.table, rows=rows), columns.names)


def _read_sites(columns: Columns, have_servers: bool) -> tuple[list[dict[str, Any]], str]:
    """The stations in a table, and a phrase that tells the user how they were read."""
    rows: list[dict[str, Any]] = [{} for _ in columns.rows]
    counts = {"servers": "^servers$"} if have_servers and columns.matching("^servers$") else {}
    used = []
    for key, pattern in (_ANGLES | counts).items():
        if len(places := columns.matching(pattern)) != 1:
            found = ", ".join(columns.names) or "no header"
            raise InputError(f"exactly one column must be called {key}, but there is {found}")
        used.append(columns.name(places[0]))
        for row, (line, text, value) in zip(rows, columns.readings(places[0]), strict=True):
            if text is None:
                raise InputError(f"{columns.where(line)} does not have {columns.width} values")
            value = _degrees(text) if math.isnan(value) else value
            if not math.isfinite(value) or (key == "latitude" and abs(value) > 90):
                limit = " from -90 to 90" * (key == "latitude")
                raise InputError(
                    f"{columns.where(line)}: {text!r} is no {key}; give decimal degrees{limit}"
                )
            row[key] = int(value) if key == "servers" and value.is_integer() else value
    for places in map(columns.matching, _NAMES):
        names = columns.texts(places[0]) if places else []
        if names and all(names) and len(set(names)) == len(names):
            check_names(names, columns.table.legacy)
            rows = [row | {"name": name} for row, name in zip(rows, names, strict=True)]
            used.insert(0, columns.name(places[0]))
            break
    if "name" not in rows[0] and any(map(columns.matching, _NAMES)):
        warnings.warn(
            "the stations' names repeat or are missing, so they are numbered", stacklevel=1
        )
    source = f"{', '.join(map(repr, used))}, {columns.table.span}"
    return rows, f"{counted(len(rows), 'station')} from {source}, in degrees"


def _degrees(text: str) -> float:
    """Parse an angle such as 37.8 S or 37°48'55"S. Anything else gives NaN."""
    if not (found := _DEGREES.fullmatch(text.upper())):
        return math.nan
    minus, before, *parts, after = found.groups("0")
    size = sum(float_or_nan(part.replace(",", ".")) / 60**n for n, part in enumerate(parts))
    return -size if minus or before + after in ("S", "W") else size
