"""Tables whose time, header or key takes more than a glance, and the flags that read any table."""

import io
import json
import random
from datetime import UTC, datetime, timedelta
from functools import partial

import openpyxl
import pyarrow as pa
import pyarrow.parquet
import pytest
from click.testing import CliRunner

from floc_stream.cli.main import commands
from floc_stream.errors import InputError
from floc_stream.files.settings import FileSettings
from floc_stream.formats.settings import FormatSettings
from tests.support.files import FileReader

# They cross a midnight and a New Year.
TIMES = [datetime(2025, 12, 31, 20) + timedelta(minutes=13 * n) for n in range(40)]


def level(n):
    return 10.5 + n * 7 % 11


def table(header, row, times=TIMES):
    rows = (time.strftime(row).format(v=level(n), n=n) for n, time in enumerate(times))
    return "\n".join([header, *rows, ""])


def expected(times=TIMES):
    return [
        ("level", t.replace(tzinfo=UTC).timestamp() * 1e6, level(n)) for n, t in enumerate(times)
    ]


def names(rows):
    return sorted({name for name, _, _ in rows})


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("#YY MM DD hh mm level\n#yr mo dy hr mn m", "%Y %m %d %H %M {v}"),
        ("YY MM DD hh mm level", "%y %m %d %H %M {v}"),
        ("MM,DD,YY,HH,MI,level", "%-m,%-d,%y,%-H,%-M,{v}"),
        ("YEAR,MO,DY,HR,MN,SEC,level", "%Y.0,%-m.0,%-d.0,%-H.0,%-M.0,%-S.0,{v}"),
        ("Año;Mes;Día;Hora;Minuto;level", "%Y;%-m;%-d;%-H;%-M;{v}"),
        ("day,month,year,time,level", "%-d,%b,%Y,%H:%M,{v}"),
        ("year,month,day,time,level", "%Y,%-m,%-d,%-H%M,{v}"),
        ("year,doy,hour,minute,level", "%Y,%-j,%-H,%-M,{v}"),
        ("date,hour,minute,level", "%F,%-H,%-M,{v}"),
        ("date,hh,mm,level", "%Y%m%d,%H,%M,{v}"),
        ("Date,Time,level,", "%-d.%-m.%Y,%-H:%-M:%-S.000,{v},"),
        ("time,level", "%-m/%-d/%Y %-I:%-M:%-S %p,{v}"),
        ("time,level", "%F %T:000,{v}"),
        ("time level", "%F %-H:%-M:%-S {v}"),
        ('"Logger 0.7.3"\n"Date:","31 Dec 2025 19:59:58 UTC"\n\ntime,level', "%d-%m %T,{v}"),
        ("# Exported 2026-01-02\nwhen,level", "%b %e %T,{v}"),
        ("Year: 2025\nDate,Time,level", "%m/%d,%H:%M,{v}"),
        ("Saved Thu Jan  1 09:00:00 CET 2026\nZeit;level", "%d.%m. %H:%M;{v}"),
        ("Calibrated 2019-05-05\nStart: 12/31/2025\ntime,level", "%T,{v}"),
        ("# Date: 20251231\ntime,level", "%T,{v}"),
        ("# Datum: 31.12.25\ntime level", "%b %e %T {v}"),
        ("Date,Time,Half,level", "%m/%d/%Y,%I:%M,%p,{v}"),
        ("Date: 31 Dec 2025\nBuilt 2019-05-05\ntime,level", "%d-%m %T,{v}"),
        ("createdAt,level", "%s,{v}"),
        ("level,created_at", "{v},%s000"),
    ],
)
def test_the_same_times(read, header, row):
    text = "\n".join([header, *(line for line in _lines(row)), ""])
    assert read(text) == expected()
    assert not read.remarks.rows.count


def _lines(row):
    for n, time in enumerate(TIMES):
        epoch = str(round(time.replace(tzinfo=UTC).timestamp()))
        yield time.strftime(row.replace("%s", epoch)).format(v=level(n))


def test_times_of_day_go_on_for_days_in_either_direction(read):
    times = [datetime(2026, 3, 1, 1) + timedelta(hours=2 * n) for n in range(40)]
    assert read(table("Date: 2026-03-01\ntime,level", "%T,{v}", times)) == expected(times)
    rows = read(table("Date: 2026-03-04\ntime,level", "%T,{v}", times[::-1]))
    assert rows == expected(times[::-1])[::-1]


def test_the_stated_date_settles_the_order_of_day_and_month(read):
    times = [datetime(2026, 3, 4, 9, n) for n in range(20)]
    for row in ("%d-%m %T,{v}", "%m-%d %T,{v}"):
        assert read(table("Date: 4 Mar 2026\ntime,level", row, times)) == expected(times)
    text = table("Date: 20 Jun 2026\ntime,level", "%d-%m %T,{v}", times)
    with pytest.raises(InputError, match=r"'04-03' can be read in several orders"):
        read(text)
    assert read(text, date_order="dmy") == expected(times)


@pytest.mark.parametrize(
    ("name", "seconds"), [("X_Value", 0.5), ("t", 0.5), ("Elapsed (min)", 30), ("Time [h]", 1800)]
)
def test_a_first_column_of_elapsed_time(read, name, seconds):
    rows = read(f"{name},level\n" + "".join(f"{n / 2},{level(n)}\n" for n in range(20)))
    assert rows == [("level", n * seconds * 1e6, level(n)) for n in range(20)]


def test_readings_are_not_taken_for_parts_of_a_time(read):
    days = [datetime(2026, 1, 1) + timedelta(days=n) for n in range(20)]
    assert names(read(table("year,month,day,hour,min,max", "%Y,%m,%d,0,3,{v}", days))) == [
        "max",
        "min",
    ]
    assert names(read(table("date,hr,mm", "%F,12,3", days))) == ["hr", "mm"]
    years = "".join(f"{1990 + n},{n * 5 % 12 + 1}\n" for n in range(20))
    assert names(read("year,storms\n" + years)) == ["storms"]
    assert names(read(table("t,level", "{v},{v}"))) == ["level", "t"]


@pytest.mark.parametrize(
    ("header", "row", "settings"),
    [
        ("stamp,level", "%Y年%m月%d日 %H時%M分,{v}", {"time_format": "%Y年%m月%d日 %H時%M分"}),
        ("Date,Time,level", "%F,%Hh%Mm%S,{v}", {"time_format": "%F %Hh%Mm%S"}),
        ("Date,Clock,level", "%F,%H-%M-%S,{v}", {"time_format": "%F %H-%M-%S"}),
        ("time,level", "%Y-%j/%H:%M,{v}", {"time_format": "%Y-%j/%H:%M"}),
    ],
)
def test_times_that_need_a_pattern_ask_for_it(read, header, row, settings):
    with pytest.raises(InputError, match="--time-format"):
        read(table(header, row))
    assert read(table(header, row), **settings) == expected()


@pytest.mark.parametrize(
    ("header", "row", "pattern", "start"),
    [
        ("time,level", "%d-%m %T,{v}", "%d-%m %T", datetime(2000, 12, 31, 20)),
        ("time,level", "%T,{v}", "%T", datetime(2000, 1, 1, 20)),
        ("month,day,hour,min,level", "%m,%d,%H,%M,{v}", "%m %d %H %M", datetime(2000, 12, 31, 20)),
    ],
)
def test_with_no_year_anywhere_only_a_pattern_does_without(read, header, row, pattern, start):
    with pytest.raises(InputError, match="--time-format"):
        read(table(header, row))
    times = [time - TIMES[0] + start for time in TIMES]
    assert read(table(header, row), time_format=pattern) == expected(times)
    assert "year 2000" in read.remarks.notes[-1]


@pytest.mark.parametrize(
    ("row", "fields", "pattern"),
    [
        ("%H:%M,{v},%F", "ac", None),
        ("%Y,{v},%m,%d,%H,%M", "acdef", None),
        ("%d,{v},%m,%Y,%H:%M", "acde", None),
        ("%F,{v},%I:%M,%p", "acd", None),
        ("%M,{v},%H,%j,%y", "acde", "%M %H %j %y"),
        ("%F,{v},%T UTC", "ac", "%F %T %Z"),
    ],
)
def test_time_fields_are_joined(read, row, fields, pattern):
    text = table(",".join(["a", "level", *fields[1:]]), row)
    assert read(text, time_field=tuple(fields), time_format=pattern) == expected()


def test_time_fields_are_joined_in_json_and_parquet_but_not_on_a_topic(read):
    rows = [{"d": t.date(), "c": f"{t:%Hh%M}", "level": level(n)} for n, t in enumerate(TIMES)]
    pyarrow.parquet.write_table(pa.Table.from_pylist(rows), file := io.BytesIO())
    for content in (json.dumps(rows, default=str), file.getvalue()):
        assert read(content, time_field=("d", "c"), time_format="%F %Hh%M") == expected()
    assert FormatSettings(time_field=("d", "c")).time_path == "c"  # As in earlier releases.


@pytest.mark.parametrize("pattern", ["", "yyyy-MM-dd", "%Q", "%d %d", "%"])
def test_a_pattern_is_checked(pattern):
    with pytest.raises(InputError, match="strptime pattern"):
        FileSettings.parse({"time_format": pattern})


PREAMBLE = """Logger\t
Date\t2026/03/17
Time\t09:20:31.25
Channels\t2\t\t
Samples\t1\t1\t
Date\t2026/03/17\t2026/03/17\t
Time\t09:20:31.25\t09:20:31.25\t
Sensor\tPT100\tPT1000\t
X_Dimension\tTime\tTime\t
X0\t0.0\t0.0\t
Delta_X\t1.0\t1.0\t
"""


@pytest.mark.parametrize("header", ["X_Value\tlevel\tflow\tComment", "Time\tlevel\tflow"])
def test_a_preamble_is_no_table(read, header):
    rows = read(table(PREAMBLE + header, "{n}.0\t{v}\t2.5"))
    assert rows[::2] == [("level", n * 10**6, level(n)) for n in range(40)]
    assert names(rows) == ["flow", "level"] and not read.remarks.rows.count


def test_a_footer_that_describes_the_columns_is_passed_over(read):
    assert read(table("time,level", "%F %T,{v}") + "time,Level,unit\n,Tank,m\n") == expected()
    assert "passed over the table at line 42" in read.remarks.notes[-1]


def test_the_headers_line_can_be_given(tmp_path):
    read = FileReader(tmp_path)
    text = "time,sensor,value\n" + "2020-01-01,a,1\n" * 1200 + table("at;level", "%F %T;{v}")
    assert read(text, header_row=1202) == expected()
    assert names(read("1,2\n3,4\n5,6\n", header_row=1)) == ["1", "2"]
    assert len(read("n/a,x,1\n3,4,5\n5,6,7\n", header_row=0, value_field="3")) == 3
    with pytest.raises(InputError, match="line 9999 is empty"):
        read(text, header_row=9999)
    book = openpyxl.Workbook()
    for row, cells in enumerate([("time", "value"), (1, 2), (3, 4)], 4):
        for column, cell in enumerate(cells, 1):
            book.active.cell(row, column, cell)
    book.save(file := io.BytesIO())
    assert read(file.getvalue(), header_row=5) == [("1", 0, 3), ("2", 0, 4)]


def test_repeated_names_are_numbered(read):
    text = table("time,temp,temp,temp (2),time", "%F %T,1.5,2.5,3.5,%F %T")
    assert {name: v for name, _, v in read(text)} == {"temp": 1.5, "temp (3)": 2.5, "temp (2)": 3.5}
    assert read(text, value_field="temp (3)")[0][2] == 2.5
    assert read("value,value\n1,2\n") == [("value", 0, 1), ("value (2)", 0, 2)]
    columns = pa.table([[1], [1.5], [2.5]], names=["ts", "a", "a"])
    pyarrow.parquet.write_table(columns, file := io.BytesIO())
    assert read(file.getvalue()) == [("a", 10**6, 1.5), ("a (2)", 10**6, 2.5)]


def test_a_word_for_no_reading_is_no_key(read):
    rows = [f"{n},{level(n) if n % 4 == 0 else 'MM'},MM,1.5\n" for n in range(40)]
    assert names(read("ts,wave,fog,temp\n" + "".join(rows))) == ["temp", "wave"]


def requests(name, maker, per_second=1):
    wait = partial(random.Random(1).gauss, 40, 3)
    rows = (
        f"{1_700_000_000 + n // per_second},{('home', 'cart')[n % 2]},{maker(n)},{wait():.0f}\n"
        for n in range(900)
    )
    return f"ts,label,{name},elapsed\n" + "".join(rows)


@pytest.mark.parametrize(
    "text",
    [
        requests("threadName", lambda n: f"t{n // 10}"),
        requests("threadName", lambda n: f"t{n % 3}"),
        requests("vu", lambda n: f"u{n // 10}"),
        requests("vu", lambda n: f"u{n % 91}"),
        requests("vu", lambda n: f"u{n // 40}x{n % 8}", per_second=8),
        requests("id", lambda n: f"r{n}"),
    ],
    ids=["threads", "a pool", "in turn", "throughout", "coarse times", "an id for each row"],
)
def test_a_key_that_breaks_series_up_is_left_out(tmp_path, text):
    assert names(FileReader(tmp_path)(text)) == ["cart", "home"]


@pytest.mark.parametrize("name", ["host", "thing"])
@pytest.mark.parametrize("lag", [0, 1], ids=["one clock", "own clocks"])
def test_a_short_export_of_a_large_fleet_keeps_its_key(tmp_path, name, lag):
    rows = (f"{600 * t + lag * n},u{n},{n * 7 % 40}.{t}\n" for t in range(5) for n in range(100))
    found = names(FileReader(tmp_path)(f"ts,{name},value\n" + "".join(rows)))
    assert len(found) == 100


def test_short_series_at_one_level_are_joined_and_others_are_reported(tmp_path):
    read = FileReader(tmp_path)
    rows = [f"{n},c{n * n % 101},{level(n)}\n" for n in range(400)]
    assert names(read("ts,client,wait\n" + "".join(rows))) == ["wait"]
    rows = [f"{n},c{n * n % 101},{n * n % 101 * 100 + level(n)}\n" for n in range(400)]
    assert len(names(read("ts,client,wait\n" + "".join(rows)))) == 51
    assert "too short to watch; --key-field" in read.remarks.notes[-1]


def test_scan_takes_the_flags(tmp_path, monkeypatch):
    times = [datetime(2026, 3, 17) + timedelta(minutes=n) for n in range(400)]
    rows = (f"{t:%Hh%M},{t:%j/%y},{level(n) + 50 * (n >= 300)}\n" for n, t in enumerate(times))
    (path := tmp_path / "log").write_text('time,value,x\n"a, b",c,level\n' + "".join(rows))
    flags = ["--header-row", "2", "--time-field", "c", "--time-field", "a, b"]
    result = CliRunner().invoke(
        commands, ["scan", str(path), *flags, "--time-format", "%j/%y %Hh%M"]
    )
    assert "2026-03-17T05:00:00" in result.stdout
    monkeypatch.setenv("FLOC_TIME_FIELD", "a, b")
    flags = ["--header-row", "2", "--time-format", "%Hh%M", "--value-field", "level"]
    assert "2000-01-01T05:00:00" in CliRunner().invoke(commands, ["scan", str(path), *flags]).stdout
