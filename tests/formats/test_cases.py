"""Tables as people have them: the files of tests/cases, and other spellings of each kind."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from reference import ROOT, shared_file

from skydot import InputError, load_scenario
from skydot.cluster.stragglers import parse
from skydot.files import read_matrix
from skydot.fit import fit_demand, fit_latency, fit_wind
from skydot.planner.internal import built_in_text

CASES = ROOT / "tests/cases"


@pytest.fixture
def file(tmp_path):
    def file(content, encoding="utf-8"):
        if content.endswith((".csv", ".txt", ".json")):
            return next(CASES.glob(f"*/{content}"))
        (tmp_path / "t").write_text(content.replace(" ¶ ", "\n"), encoding)
        return tmp_path / "t"

    return file


@pytest.mark.parametrize(
    "content",
    [
        *("buoy.txt", "tenths.txt", "station_line.csv", "calm.csv", "two_tables.csv"),
        "YYYY MM DD hh WD WSPD GST ¶ 1999 01 01 00 10 5.5 7 ¶ 1999 01 01 01 999 99.0 99.0 ¶ "
        "1999 01 01 02 10 12.5 15 ¶ 1999 01 01 03 MM MM MM ¶ "
        "1999 01 01 04 1 6 7 ¶ 1999 01 01 05 1 4 5",
        "# STN  LON(east)  NAME ¶ # 260: 5.180  Somewhere ¶ # FHX : Maximum hourly wind speed (in "
        "0.1 m/s) ¶ # FG : Daily mean windspeed (in 0.1 m/s) ¶ # STN,YYYYMMDD,   FG,  FHX ¶ # ¶ "
        "260,20210101,  30, 150 ¶ 260,20210102,  99, 150 ¶ 260,20210103, 112, 150 ¶ "
        "260,20210104,    ,     ¶ 260,20210105,  60, 150",
        "-BEGIN HEADER- ¶ Dates: 01/01/2020 through 01/02/2020 ¶ "
        "The value for missing data: -999 ¶ "
        "T2M   Temperature at 2 Meters (C) ¶ W10   Wind Speed at 10 Meters (km/h) ¶ -END HEADER- ¶ "
        "YEAR,HR,T2M,W10 ¶ 2020,0,1,20 ¶ 2020,1,1,30 ¶ 2020,2,1,45 ¶ 2020,3,1,-999 ¶ 2020,4,1,12",
        '"TOA5","mast","CR1000","1234" ¶ "TIMESTAMP","RECORD","WS_Avg","WS_Max" ¶ '
        '"TS","RN","meters/second","meters/second" ¶ "","","Avg","Max" ¶ '
        '"2020-01-01 00:00",0,3,20 ¶ '
        '"2020-01-01 01:00",1,12,20 ¶ "2020-01-01 02:00",2,"NAN",20 ¶ "2020-01-01 03:00",3,4,20 ¶ '
        '"2020-01-01 04:00",4,5,20',
        "Namn;Nummer;Höjd ¶ Udden;98210;10.0 ¶  ¶ Parameternamn;Enhet ¶ Vindhastighet;meter per "
        "sekund ¶  ¶ Datum;Tid (UTC);Vindhastighet;Kvalitet;;Tidsutsnitt: ¶ "
        "2020-01-01;00:00:00;3.0;G;;Data ¶ 2020-01-01;01:00:00;12.0;G ¶ "
        "2020-01-01;02:00:00;4.0;G ¶ 2020-01-01;03:00:00;5.0;G",
        "Time,Wind,Wind Speed,Wind Gust ¶ 1:53 AM,CALM,0 mph,0 mph ¶ 2:53 AM,NW,20 mph,30 mph ¶ "
        "3:53 AM,NW,25 mph,40 mph ¶ 4:53 AM,W,12 mph,0 mph",
        "Date/Time,Wind Dir (10s deg),Wind Spd (km/h),Wind Spd Flag ¶ 2020-01-01 00:00,3,20, ¶ "
        "2020-01-01 01:00,3,,M ¶ 2020-01-01 02:00,3,40, ¶ 2020-01-01 03:00,3,39, ¶ "
        "2020-01-01 04:00,3,12, ¶ Average,3,27.75, ¶ Maximum,3,40, ¶  ¶ "
        "Made on 4 May 2021, by hand",
        "time,V ¶ 0100,20 ¶ 0200,22 ¶ 0300,12 ¶ 0400,15 ¶  ¶ "
        "V: total wind speed (knots) ¶ (c) 2021",
        "All speeds in knots ¶ day wind ¶ 1 20 ¶ 2 22 ¶ 3 12 ¶ 4 15",
        "wind speed ¶ tenths of m/s ¶ 30 ¶ 120 ¶ 9999 ¶ 40 ¶ 50",
        "day;ff ¶ -;0,1 m/s ¶ 1;30 ¶ 2;120 ¶ 3;40 ¶ 4;50",
        '"Date","9am wind speed (km/h)" ¶ 2023-01-01,20 ¶ 2023-01-02,40s ¶ 2023-01-03,<2 ¶ '
        "2023-01-04,12 ¶ Monthly mean,18 ¶ Highest,40",
        "# missing value: 255 ¶ wind (km/h) ¶ 20 ¶ 255 ¶ 40 ¶ 12 ¶ 13",
        "windspeedmph ¶ 20 ¶ calm ¶ 25 ¶ 999.9 ¶ 12",
        "WindSpeed (m s-1),WindSpeed_sd (m s-1) ¶ 1,20 ¶ 12,20 ¶ 3,20 ¶ 4,20",
        "| day | wind (km/h) | ¶ |---|---| ¶ | 1 | 20 | ¶ | 2 | 40 | ¶ | 3 | 12 | ¶ | 4 | 13 |",
        "day,parameter,value,unit ¶ 1,wind_speed,20,kn ¶ 1,temp,30,C ¶ 2,wind_speed,22,kn ¶ "
        "3,wind_speed,12,kn ¶ 4,wind_speed,13,kn",
        '{"hourly_units": {"time": "iso8601", "wind_speed_10m": "km/h"}, "hourly": '
        '{"time": [1, 2, 3, 4, 5], "wind_speed_10m": [20, 40, null, 12, 13]}}',
        " ¶ ".join(
            json.dumps({"dt": 1, "windSpeed": {"unitCode": "wmoUnit:km_h-1", "value": speed}})
            for speed in (20, 40, 12, 13)
        ),
    ],
    ids=lambda content: content[:20],
)
def test_one_wind_in_four_is_strong(file, content):
    found = fit_wind(file(content))
    assert (found.facts["strong"], found.used, found.warnings) == (1, 4, [])


@pytest.mark.parametrize(
    "times",
    [
        *("afternoon.csv", "hhmm.csv", "epoch.csv"),
        "12:30 AM|11:59 am|12:00 PM|11:00\u202fP.M.",
        "24:00|6 a.m.|1 PM|2pm",
        "0030|0900|1200|2359",
        "2400|15|1230|1800",
        "003000|090000|120000|235900",
        "1614823200000|1614844800000|1614866400000|1614888000000",
        "2021030402|2021030408|2021030414|2021030420",
        "20210304:0210|20210304T0810Z|20210304 1410|202103042010",
        "04/Mar/2021:02:00:00 +1300|04-mar-2021 08:00|Mar 4 2021 2:00PM|4.3.2021 20.00",
        "2h00|8h30|14h|20 Uhr",
        "3:00a|0900Z|12:30p|8:00p",
        "0.1|0.4|0.5|0.9",
    ],
)
def test_mornings_are_calm_and_afternoons_windy(file, times):
    rows = [
        f"{time},{speed}" for time, speed in zip(times.split("|"), (3, 4, 14, 15), strict=False)
    ]
    path = file(times if "|" not in times else "\n".join(["time,wind speed (m/s)", *rows]))
    found = fit_wind(path, slots=2)
    assert (found.facts["by_slot"], found.used) == ([0, 1], 4)


@pytest.mark.parametrize(
    ("content", "lost"),
    [
        *[(name, 1) for name in ("load_test.csv", "status.csv", "ping.txt")],
        *[(name, 0) for name in ("long_form.csv", "units_in_cells.txt", "results.json")],
        ("response-time,DNS,status-code ¶ 0.4,0,200 ¶ 0.5,0,301 ¶ 9,0,504 ¶ 0.6,0,200", 1),
        ("responseTimeMs;result ¶ 400;OK ¶ 500;OK ¶ 60000;KO ¶ 600;OK", 1),
        ("rtt (µs),error ¶ 400000, ¶ 500000, ¶ 12,connection refused ¶ 600000,", 1),
        ("duration_s,timeout,exit_code ¶ 0.4,30,0 ¶ 0.5,30,0 ¶ 30,30,124 ¶ 0.6,30,0", 1),
        ("latency ¶ 0:00:00.4 ¶ PT0.5S ¶ Request timed out ¶ 0m0.600s", 1),
        ("# latency in milliseconds ¶ 400 ¶ -1 ¶ 500 ¶ 99999 ¶ 600", 0),
        ("Dauer (s) ¶ 0,4 ¶ 0,5 ¶ 0,6", 0),
        ("0,4 s ¶ 500 ms ¶ 0,6 s", 0),
        ("host time ¶ a 400 ms ¶ b 0.5 s ¶ c 600 ms", 0),
        (
            "stamp latency_ms ¶ 2021-03-04 10:00:00 400 ¶ 2021-03-04 10:00:01 500 ¶ "
            "2021-03-04 10:00:02 600",
            0,
        ),
        ("id | latency_ms ¶ ---+------ ¶  1 | 400 ¶  2 | 500 ¶  3 | 600 ¶ (3 rows)", 0),
        ("n,latency_ms ¶ 1,400 ¶ n,latency_ms ¶ 2,500 ¶ restarting ¶ 3,600 ¶ Mean,500", 0),
        (
            "Pinging a [127.0.0.1] with 32 bytes of data: ¶ "
            + "".join(f"Reply from 127.0.0.1: bytes=32 time={n}00ms TTL=64 ¶ " for n in (4, 5, 6))
            + "Request timed out. ¶ Reply from 127.0.0.2: Destination host unreachable. ¶  ¶ "
            "Ping statistics for 127.0.0.1: ¶     Packets: Sent = 5, Received = 4, Lost = 1 (20%"
            " loss), ¶     Minimum = 400ms, Maximum = 600ms, Average = 500ms",
            2,
        ),
        (
            "Zeitüberschreitung der Anforderung. ¶ "
            + " ¶ ".join(f"Antwort von ::1: Zeit={n}00ms" for n in (4, 5, 6)),
            1,
        ),
        (
            "PING a (127.0.0.1): 56 data bytes ¶ Request timeout for icmp_seq 0 ¶ "
            "Request timeout for icmp_seq 1 ¶ "
            + "".join(
                f"64 bytes from a: icmp_seq={n - 3} ttl=64 time={n}00.0 ms ¶ " for n in (4, 5, 6)
            )
            + "64 bytes from a: icmp_seq=3 ttl=64 time=900 ms (DUP!) ¶ "
            "--- a ping statistics --- ¶ 6 packets transmitted, 3 packets received",
            3,
        ),
        (
            " ¶ ".join(
                f"[1614823200.5] 64 bytes from a: icmp_seq={n} ttl=64 time={t} ms"
                for n, t in ((65534, 400), (65535, 500), (1, 600))
            ),
            1,
        ),
        ("RTT (ms),a,b,c ¶ a,0,400,0 ¶ b,500,0,0 ¶ c,600,0,0", 0),
        ("0 0.4 0 ¶ 0.5 0 0.6 ¶ 0 0 0", 0),
        ("ms,10.0.0.1,10.0.0.2,10.0.0.3 ¶ 10.0.0.1,-,400, ¶ 10.0.0.2,,-,500 ¶ 10.0.0.3,600,,-", 0),
        (
            '{"results": [{"mean": 9, "times": [0.4, 0.5, 0.6, 0.1], "exit_codes": [0, 0, 0, 1]}]}',
            1,
        ),
        ("[0.4, 0.5, 0.6]", 0),
        ("time_starttransfer,time_total ¶ 0.1,0.4 ¶ 0.1,0.5 ¶ 0.1,0.6", 0),
        ("id,latency_us_east,error ¶ 1,0.4,<nil> ¶ 2,0.5,<nil> ¶ 3,0.6,<nil>", 0),
        ("#Fields: date time-taken(ms) ¶ 2021-03-04 400 ¶ 2021-03-04 500 ¶ 2021-03-04 600", 0),
        (",0,1,2 ¶ 0,0,0.4,0.5 ¶ 1,0,0,0.6 ¶ 2,0,0,0", 0),
        (
            "请求超时。"
            + "".join(f" ¶ 来自 ::1 的回复: 字节=32 时间={n}00ms TTL=64" for n in (4, 5, 6)),
            1,
        ),
        (pd.DataFrame({"a": 1, "rtt_ms": [400, 500, 600]}).to_json(), 0),
        (pd.DataFrame({"a": 1, "rtt_ms": [400, 500, 600]}).to_json(orient="split"), 0),
        (
            " ¶ ".join(
                json.dumps({"metric": name, "data": {"value": value, "tags": {"status": status}}})
                for value, status in ((400, "200"), (500, "200"), (3, "0"), (600, "200"))
                for name in ("http_req_duration", "http_req_waiting", "iteration_duration")
            ),
            1,
        ),
    ],
    ids=lambda content: str(content)[:20],
)
def test_latencies(file, content, lost):
    found = fit_latency(file(content))
    assert found.sections["latency"]["samples_s"] == [0.4, 0.5, 0.6]
    assert found.facts["lost"] == lost
    assert found.warnings == [] or "iteration" in content


def test_the_5g_trace_needs_no_column():
    path = shared_file("latency/rural_5g.txt")
    assert (
        "2,042 latencies from 'delay(ms)', lines 2 to 2043, read as ms" in fit_latency(path).summary
    )
    assert np.median(parse(f"trace:{path}").times_s) == pytest.approx(0.028)


@pytest.mark.parametrize(
    ("fit", "content", "options", "warning"),
    [
        (fit_latency, "latency ¶ 400 ¶ 500", {"unit": "ms"}, "450 s; as ms it is 0.45 s.*--unit"),
        (
            fit_latency,
            "rtt_s,delay_s ¶ 1,2 ¶ 3,4",
            {"column": "rtt_s"},
            "'delay_s' could.*--column",
        ),
        (fit_latency, "rtt_s,status ¶ 1,ok ¶ 3,busy", {"failed": "busy"}, "'busy'.*--failed"),
        (fit_wind, "wind ¶ 30 ¶ 45 ¶ 112", {"unit": "0.1 m/s"}, "high for m/s.*--unit"),
        (fit_wind, "wind (km/h) ¶ 30 ¶ 99", {"missing": "99"}, "a storm, but.*--missing"),
    ],
)
def test_a_doubt_names_the_option_that_settles_it(file, fit, content, options, warning):
    assert pd.Series(fit(file(content)).warnings).str.contains(warning).tolist() == [True]
    assert fit(file(content), **options).warnings == []


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("wind_speed_10m,wind_speed_80m ¶ 1,2", "'wind_speed_10m' or 'wind_speed_80m'.*--column"),
        ("wind (Bft) ¶ 3 ¶ 6", "Beaufort"),
        ("time,temperature ¶ 01:00,12", "say which column"),
        ('{"wind": [1, 2', "not valid JSON"),
    ],
)
def test_what_cannot_be_told_is_refused(file, content, message):
    with pytest.raises(InputError, match=message):
        fit_wind(file(content))


@pytest.mark.parametrize(
    "content",
    [
        '[{"width": 9, "height": 240}, {"height": 1080}, {"height": 1080}]',
        "Jobs of May ¶  ¶ job;Matrix size ¶ a;240 ¶ b;1 080 ¶ c;1080 ¶ Total;2400",
        "job;size ¶ a;2,4E+02 ¶ b;1.080 ¶ c;１０８０",
        "resolution ¶ 320x240 ¶ 1920 × 1080 ¶ 1080p",
    ],
)
def test_sizes(file, content):
    facts = fit_demand(file(content)).facts
    assert (facts["sizes"], facts["counts"]) == ([240, 1080], [1, 2])


@pytest.mark.parametrize(
    ("content", "expected", "said"),
    [
        (
            "counted_columns.csv",
            [[0, 1, 2], [5, 3, 8], [2, 9, 4], [7, 1, 6]],
            "warning: .*--header",
        ),
        ("total_row.csv", [[1.5, 2], [3, 4.5]], "left out 'Total' in line 4"),
        ("octave_sparse.txt", [[1.5, 0, 0], [0, 0, 4.25], [0, -2, 0]], "sparse with 3 entries"),
        (";a;b;Summe ¶ x;1;2;3 ¶ y;3;5;8 ¶ Summe;4;7;11", [[1, 2], [3, 5]], "the column 'Summe'"),
        ("a,3,2 ¶ b,3,6 ¶ Total:,6,8 ¶ Mean,3,4", [[3, 2], [3, 6]], "lines 3 to 4"),
        ("a,3,2 ¶ b,3,6 ¶ Total,9,9", [[3, 2], [3, 6], [9, 9]], "warning: kept line 3"),
        ("1.5 ¶  ¶ 3.5 ¶ 4.5", [[1.5], [3.5], [4.5]], "warning: line 2 is empty"),
        ("1 ¶  ¶ 2 ¶  ¶ 3 ¶ ", [[1], [2], [3]], "3×1 int64"),
        ("a,b ¶ [m],[kg] ¶ 1,2 ¶ 3,4 ¶  ¶ Source: a survey of 2020", [[1, 2], [3, 4]], "footer"),
        ("site,year,by ¶ Cape,2020,us ¶  ¶ a,b ¶ 1,2 ¶ 3,4", [[1, 2], [3, 4]], "above line 4"),
        (
            "a,b,sum,kind ¶ 1,2,3,x ¶ 4,5,9,y",
            [[1, 2, 3], [4, 5, 9]],
            "warning: kept the column 'sum'",
        ),
        ("A = ¶ 1 2 3 ¶ 2 5 6", [[1, 2, 3], [2, 5, 6]], "above line 2"),
        ("my matrix ¶ 1 2 3 ¶ 4 5 6", [[1, 2, 3], [4, 5, 6]], "above line 2"),
        (",,a,b ¶ p,1,5,3 ¶ p,2,2,9", [[5, 3], [2, 9]], "labels in column 2"),
        ("day,a ¶ 2023-01-01,5 ¶ 2023-01-02,3", [[5], [3]], "row labels"),
        ("[[1, 2], [3, 4.5]]", [[1, 2], [3, 4.5]], "entries 1 to 2"),
    ],
    ids=lambda content: str(content)[:20],
)
def test_matrices(file, content, expected, said):
    notes = []
    assert read_matrix(file(content), note=notes.append).tolist() == expected
    assert pd.Series(notes).str.contains(said).any()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("gap_in_vector.csv", "line 3 is empty, and in one column that is a missing value"),
        ("x ¶ " + "1.5 ¶ " * 30 + " ¶ 2", "line 32 is empty"),
        ('1.5 ¶ "" ¶ 3.5', "line 2 is empty"),
        ("a,b ¶ 1,2 ¶ 3,4 ¶  ¶ c,d ¶ 5,6 ¶ 7,8", "lines 2 to 3 and lines 6 to 7 are two tables"),
        ("1,2 ¶ 3,4 ¶ x,y", "line 3: 'x' is not a number"),
        ("1 ¶ 2 ¶ oops", "line 3: 'oops' is not a number"),
    ],
    ids=lambda content: content[:20],
)
def test_no_row_of_a_matrix_goes_missing(file, content, message):
    with pytest.raises(InputError, match=message):
        read_matrix(file(content))


@pytest.mark.parametrize(
    ("name", "encoding", "outcome"),
    [
        ("Zürich Süd", "cp1252", "right"),
        ("Genève", "cp1252", "warned"),
        ("Plzeň", "cp1250", "warned"),
        ("Łódź", "cp1250", "refused"),
        ("Москва", "cp1251", "refused"),
        ("Αθήνα", "cp1253", "refused"),
        ("東京", "shift_jis", "refused"),
        ("北京", "gbk", "refused"),
        ("Zürich", "cp850", "refused"),
        ("Zürich", "mac_roman", "refused"),
    ],
)
@pytest.mark.parametrize("in_table", [False, True])
def test_names_in_code_pages(tmp_path, name, encoding, outcome, in_table):
    (tmp_path / "s.csv").write_text(f"name;lat;lon\n{name};37,8 S;144,9 E\n", encoding)
    entry = 'file = "s.csv"' if in_table else f'name = "{name}"\nx_m = 0\ny_m = 0'
    head = built_in_text("stragglers").partition("[[base_stations]]")[0]
    text = f"# {name}\n{head}[[base_stations]]\nservers = 4\n{entry}\n"
    (tmp_path / "s.toml").write_text(text, encoding, errors="replace")
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        if outcome == "refused":
            with pytest.raises(InputError, match=r"legacy code page.*UTF-8"):
                load_scenario(tmp_path / "s.toml")
            return
        read = load_scenario(tmp_path / "s.toml").base_stations[0].name
    assert name in (str(heard[0].message) if outcome == "warned" else read)
    assert len(heard) == (outcome == "warned")
