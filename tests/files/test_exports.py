"""Files as real tools write them."""

import bz2
import io
import json
import lzma
import random
from datetime import UTC, datetime, timedelta

import fastavro
import pyarrow as pa
import pytest

from floc_stream.formats.inference import keys
from tests.support.files import FileReader

START = datetime(2026, 1, 5, 10)
MINUTES = [START + timedelta(minutes=n) for n in range(40)]


def at(text):
    return round(datetime.fromisoformat(str(text)).replace(tzinfo=UTC).timestamp() * 1e6)


def names(rows):
    return sorted({name for name, _, _ in rows})


def csv(header, rows):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows), ""])


@pytest.mark.parametrize(
    "header", ["time,site,sensor,value", "time,wing,thing,value", "time,host,metric,v"]
)
@pytest.mark.parametrize("order", ["time", "site", "sensor", "random"])
@pytest.mark.parametrize("lag", [0, 7], ids=["one clock", "own clocks"])
def test_the_series_do_not_depend_on_the_order_of_rows(tmp_path, monkeypatch, header, order, lag):
    monkeypatch.setattr(keys, "_MOST_ROWS", 2000)
    rows = [(60 * t + lag * (s == "b"), s, n, 1.5) for t in range(1100) for s in "ab" for n in "xy"]
    random.Random(1).shuffle(rows)
    if order != "random":
        rows.sort(key=lambda row: (row[["time", "site", "sensor"].index(order)], row[0]))
    rows = [(1_700_000_000 + time, *rest) for time, *rest in rows]
    assert names(FileReader(tmp_path)(csv(header, rows))) == ["a/x", "a/y", "b/x", "b/y"]


@pytest.mark.parametrize("words", [("OK", "WARN"), ("heating", "cooling")])
def test_a_column_that_comes_and_goes_along_a_series_is_no_key(read, words):
    rows = [(time, words[n // 7 % 2], 1.5) for n, time in enumerate(MINUTES)]
    assert names(read(csv("time,mode,temp", rows))) == ["temp"]
    assert names(read(csv("time,mode,temp,sensor", [(*row, "a") for row in rows]))) == ["a"]


def test_a_column_that_starts_late_is_watched(tmp_path):
    rows = [(t, "a", 1.5, 2.5 if t > 1500 else "") for t in range(1600)]
    assert names(FileReader(tmp_path)(csv("ts,sensor,temp,rh", rows))) == ["a/rh", "a/temp"]


@pytest.mark.parametrize(
    ("header", "form", "step"),
    [
        ("date", "%Y%m%d", "days"),
        ("MESS_DATUM", "%Y%m%d%H", "hours"),
        ("stamp", "%Y%m%d%H%M", "hours"),
        ("timestamp", "%Y%m%d%H%M%S", "hours"),
        ("time", "%Y%m%d_%H%M%S", "hours"),
        ("date", "%d%m%Y", "days"),
        ("time", "%F %H.%M.%S", "hours"),
        ("time", "%a %b %d %T UTC %Y", "hours"),
        ("Date;Time", "%d.%m.%Y;%H.%M.%S", "hours"),
        ("Datum;Uhrzeit", "%d.%m.%Y;%H.%M", "hours"),
        ("Date;Time", "%F;%H%M", "hours"),
        ("Date;Time", "%Y%m%d;%-H%M%S", "hours"),
        ("Date;Hour", "%F;%-H", "hours"),
        ("year;month;day;hour", "%Y;%-m;%-d;%-H", "hours"),
    ],
)
def test_times_written_as_numbers(read, header, form, step):
    times = [datetime(2026, 1, 5) + timedelta(**{step: n}) for n in range(40)]
    rows = read("\n".join([f"{header};level", *(f"{time:{form}};1.5" for time in times)]))
    assert rows == [("level", at(time), 1.5) for time in times]


@pytest.mark.parametrize(
    ("cell", "time"),
    [
        ("1980-01", "1980-01-01"),
        ("1980M02", "1980-02-01"),
        ("Mar 1980", "1980-03-01"),
        ("198004", "1980-04-01"),
        ("2026-Q2", "2026-04-01"),
        ("2026-W02", "2026-01-05"),
        ("1958", "1958-01-01"),
        ("1958.5", "1958-07-02 12:00"),
        ("2026-01-05 10:00:00 CET", "2026-01-05 09:00"),
        ("2026-01-05 10:00:00 +0100 CET", "2026-01-05 09:00"),
        ("2026-01-05 10:00 PM EST", "2026-01-06 03:00"),
        ("2026-01-05 24:00", "2026-01-06"),
    ],
)
def test_periods_and_zones(read, cell, time):
    assert read(f"date,level\n{cell},1.5\n") == [("level", at(time), 1.5)]


def test_flags_overrule_a_guess_at_times(read):
    assert read("time,v\n2026-01-05 10:00 IST,1\n", timezone="Asia/Kolkata")[0][1] == at(
        "2026-01-05 04:30"
    )
    assert read("time,v\n20260105,1\n", time_unit="s")[0][1] == 20260105 * 10**6
    assert read("time,v\n1767607200,1\n")[0][1] == at(START)


def test_dates_win_over_decimal_years_and_unnamed_columns_are_numbered(read):
    rows = [(f"1958-{n:02}", f"{1958 + n / 12 - 0.04:.4f}", 315.5, 0.5) for n in range(3, 13)]
    found = read(csv("Date,Decimal Date,Average", rows))
    assert found[:2] == [("Average", at("1958-03-01"), 315.5), ("column 4", at("1958-03-01"), 0.5)]


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["900", "950", "1.31 K", "undefined", "2 Mil"], [900, 950, 1310, None, 2e6]),
        (["1.5 s", "20 ms", "900 ms", "500 µs", "1.5 min"], [1500, 20, 900, 0.5, 90_000]),
        (["49.7%", "50%"], [49.7, 50]),
        (["-20.1 °C", "3 °C"], [-20.1, 3]),
        (["1000 MiB", "1020 MiB", "1.5 GiB"], [1000, 1020, 1536]),
        (["900 req/s", "950 req/s", "1.2K req/s"], [900, 950, 1200]),
        (["1.5 furlongs", "2.5 furlongs"], [1.5, 2.5]),
        (["undefined"] * 5 + ["3"], [None] * 5 + [3]),
    ],
)
def test_grafanas_units(read, cells, values):
    rows = read(
        'sep=,\n"Time","load"\n'
        + "".join(f"{t},{c}\n" for t, c in zip(MINUTES, cells, strict=False))
    )
    assert rows == [
        ("load", at(t), pytest.approx(v)) for t, v in zip(MINUTES, values, strict=False)
    ]


def test_a_message_is_no_quantity(read):
    assert [row[2] for row in read("ts,v\n1,3\n2,404 error\n3,4\n")] == [3, 4]


def test_home_assistants_history(read):
    header = "entity_id,state,last_changed,current_temperature,hvac_action,"
    header += "target_temp_high,target_temp_low,temperature"
    text = f"{header}\nclimate.hall,heat,{START}Z,20.5,idle,,,21\n"
    text += f"sensor.power,5.5,{START}Z\nsensor.power,unavailable,{MINUTES[1]}Z\n"
    assert read(text) == [
        ("climate.hall/current_temperature", at(START), 20.5),
        ("climate.hall/temperature", at(START), 21),
        ("sensor.power", at(START), 5.5),
        ("sensor.power", at(MINUTES[1]), None),
    ]
    assert read.remarks.rows.count == read.remarks.cells.count == 0


def test_rows_that_leave_out_their_last_cells(read):
    rows = [(time, 1.5, 2.5)[: 2 + n % 2] for n, time in enumerate(MINUTES)]
    assert [value for _, _, value in read(csv("time,a,b", rows))] == [1.5, None, 1.5, 2.5] * 20


def test_a_campbell_logger(read):
    text = '"TOA5","Mast","CR1000","1234","Std.32","CPU:mast.CR1","567","Min"\n'
    text += '"TIMESTAMP","RECORD","BattV","AirT","State"\n'
    text += '"TS","RN","Volts","Deg C","code"\n"","","Min","Avg","Smp"\n'
    text += "".join(f'"{time}",{n},12.5,"NAN","{"AB"[n % 2]}"\n' for n, time in enumerate(MINUTES))
    assert read(text)[:2] == [("BattV", at(START), 12.5), ("AirT", at(START), None)]
    assert read.remarks.rows.count == 0


def test_influxdbs_annotated_csv(read):
    def table(tag, field):
        notes = "#group,false,false,false,false,true,true,true\n"
        notes += "#datatype,string,long,dateTime:RFC3339,double,string,string,string\n"
        header = f"#default,_result,,,,,,\n,result,table,_time,_value,_field,_measurement,{tag}\n"
        return notes + header + f",,0,2026-01-05T10:00:00Z,1.5,{field},cpu,a\n\n"

    rows = read(table("host", "idle") + table("host", "user") + table("rack", "idle"))
    assert rows == [
        (n, at(START), 1.5) for n in ("cpu,host=a/idle", "cpu,host=a/user", "cpu,rack=a/idle")
    ]
    assert read.labels[rows[2][0]] == {"rack": "a"}


OBJECTS = [{"time": f"{time}", "sensor": "a", "value": 1.5} for time in MINUTES]
EPOCHS = [at(time) // 10**6 for time in MINUTES]
PROMETHEUS = {"metric": {"__name__": "up", "job": "a"}, "values": [[t, "1.5"] for t in EPOCHS]}
CLOUDWATCH = {
    "Id": "m1",
    "Label": "a",
    "Timestamps": [f"{t}Z" for t in MINUTES[::-1]],
    "Values": [1.5] * 40,
}
TELEGRAF = [{"name": "m", "tags": {"h": "a"}, "fields": {"v": 1.5}, "timestamp": t} for t in EPOCHS]
LINES = "".join(f"m,h=a v=1.5 {t}000000000\n" for t in EPOCHS)
PLAIN = csv("time,a", [(time, 1.5) for time in MINUTES]).encode()


def json_lines(documents):
    return "".join(json.dumps(each) + "\n" for each in documents)


def avro():
    fields = {"time": "string", "sensor": "string", "value": "double"}
    schema = {
        "type": "record",
        "name": "R",
        "fields": [{"name": n, "type": t} for n, t in fields.items()],
    }
    fastavro.writer(file := io.BytesIO(), schema, OBJECTS, sync_marker=bytes(16))
    return file.getvalue()


SAME = {
    "an array on one line": ("a", json.dumps(OBJECTS)),
    "an object a line": ("a", "[\n" + ",\n".join(map(json.dumps, OBJECTS)) + "\n]"),
    "no line for the brackets": ("a", "[" + ",\n".join(map(json.dumps, OBJECTS)) + "]"),
    "pretty": ("a", json.dumps(OBJECTS, indent=2)),
    "jq": ("a", "".join(json.dumps(each, indent=2) for each in OBJECTS)),
    "wrapped": ("a", json.dumps({"count": 40, "result": {"items": OBJECTS}}, indent=1)),
    "lists": ("a", json.dumps({"lat": 5, "hourly": {"time": EPOCHS, "a": [1.5] * 40}})),
    "columns": (
        "a",
        json.dumps({"series": [{"columns": ["time", "a"], "values": [[t, 1.5] for t in EPOCHS]}]}),
    ),
    "compact dates": ("a", json_lines({"time": int(f"{t:%Y%m%d%H%M}"), "a": 1.5} for t in MINUTES)),
    "prometheus": (
        "up,job=a",
        json.dumps({"status": "success", "data": {"resultType": "matrix", "result": [PROMETHEUS]}}),
    ),
    "cloudwatch": ("a", json.dumps({"MetricDataResults": [CLOUDWATCH], "Messages": []}, indent=4)),
    "statistics": (
        "a/Sum",
        json.dumps(
            {"Label": "a", "Datapoints": [{"Timestamp": t, "Sum": 1.5} for t in EPOCHS[::-1]]}
        ),
    ),
    "graphite": ("a", json.dumps([{"target": "a", "datapoints": [[1.5, t] for t in EPOCHS]}])),
    "line protocol": ("m,h=a/v", "# DML\n" + LINES),
    "telegraf": ("m,h=a/v", json_lines(TELEGRAF)),
    "telegraf's batch": ("m,h=a/v", json.dumps({"metrics": TELEGRAF}, indent=1)),
    "senml": ("a", json.dumps([{"bn": "a", "t": t, "v": 1.5} for t in EPOCHS])),
    "home assistant": (
        "a",
        json_lines({"entity_id": "a", "state": "1.5", "last_updated": f"{t}"} for t in MINUTES),
    ),
    "avro": ("a", avro()),
    "spaces": ("a", "time   a\n" + "".join(f"  {time}   1.5\n" for time in MINUTES)),
    "spaces, two times": (
        "a",
        "# Made by hand\n# date time a\n" + "".join(f"{time} 1.5\n" for time in MINUTES),
    ),
    "spaces, commas": ("a", "time a\n" + "".join(f"{time} 1,5\n" for time in EPOCHS)),
    "R's row names": (
        "a",
        '"time" "a"\n' + "".join(f'"{n}" "{t}" 1.5\n' for n, t in enumerate(MINUTES, 1)),
    ),
    "bzip2": ("a", bz2.compress(PLAIN)),
    "xz": ("a", lzma.compress(PLAIN)),
    "zstd": ("a", pa.compress(PLAIN, "zstd", asbytes=True)),
}


@pytest.mark.parametrize("name", SAME)
def test_one_series_in_many_forms(read, name):
    series, content = SAME[name]
    assert read(content) == [(series, at(time), 1.5) for time in MINUTES]
    assert read.remarks.rows.count == 0


def test_a_format_is_used_if_the_file_is_in_it(read):
    assert names(read(LINES, format="influx")) == ["m,h=a/v"]
    assert read.remarks.lines() == []
    assert names(read(PLAIN, format="influx")) == ["a"]
    assert "no record is in --format influx" in read.remarks.lines()[0]
    assert names(read(json_lines(TELEGRAF), key_field="tags.h", value_field="fields.v")) == ["a"]


def test_columns_are_counted_from_one(read):
    assert read("7,0,1.5,9\n8,0,2.5,9\n", key_field="1", time_field="2", value_field="3") == [
        ("7", 0, 1.5),
        ("8", 0, 2.5),
    ]
