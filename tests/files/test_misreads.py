"""Files that once gave wrong series or times without a word."""

import json
import random
from datetime import UTC, datetime, timedelta

import pytest

from floc_stream.errors import InputError
from tests.support.files import FileReader

TIMES = [datetime(2026, 7, 20, 9) + timedelta(minutes=n) for n in range(20)]
NINE, HOUR = round(TIMES[0].replace(tzinfo=UTC).timestamp() * 1e6), 3600 * 10**6
_random = random.Random(1)
LEVELS = [round(_random.uniform(10, 20), 2) for _ in TIMES]


def table(header, row):
    rows = (row.format(n=n + 1, t=t, v=LEVELS[n], w=100 + LEVELS[n]) for n, t in enumerate(TIMES))
    return "\n".join([header, *rows, ""])


def by_series(rows):
    found = {}
    for name, _, value in rows:
        found.setdefault(name, []).append(value)
    return found


SHIFTED = [100 + level for level in LEVELS]


@pytest.mark.parametrize("notes", ["", "# A gauge, made up\n#\n", "River gauge\n"])
def test_an_empty_cell_between_tabs_moves_nothing(read, notes):
    header = (
        "agency_cd\tsite_no\tdatetime\ttz_cd\ttemp\ttemp_cd\tflow\n5s\t15s\t20d\t6s\t14n\t10s\t14n"
    )
    text = table(header, "USGS\t0999\t{t:%Y-%m-%d %H:%M}\tEDT\t{v}\tP\t{w}")
    rows = read(notes + text.replace(f"\t{LEVELS[15]}\tP", "\t\t"))
    assert by_series(rows) == {"temp": [*LEVELS[:15], None, *LEVELS[16:]], "flow": SHIFTED}
    assert rows[0][1] == NINE + 4 * HOUR and not read.remarks.rows.count


def test_commas_win_over_the_spaces_of_a_date_below_a_title(read):
    rows = read("Pond\n" + table("time,level", "{t:%d %b %Y %H:%M:%S},{v}"))
    assert by_series(rows) == {"level": LEVELS}


@pytest.mark.parametrize(
    ("name", "settings", "hours"),
    [
        ('"Date Time, GMT-05:00"', {}, 5),
        ("Time (UTC+5:30)", {}, -5.5),
        ("(PDH-CSV 4.0) (Eastern Daylight Time)(240)", {}, 4),
        ("(PDH-CSV 4.0) (India Standard Time)(-330)", {}, -5.5),
        ("Time [Europe/Berlin]", {}, -2),
        ("Time (CET)", {}, -1),
        ("Time (CET)", {"timezone": "Europe/Berlin"}, -2),
        ("Time (CST)", {"timezone": "America/Chicago"}, 5),
        ("time_utc", {"timezone": "Europe/Berlin"}, 0),
        ("Time - 1", {}, 0),
        ("Time (UTC+5.5)", {}, -5.5),
        ("Time (UTC\u20135)", {}, 5),
        ("Time (Etc/GMT+5)", {}, 5),
    ],
)
def test_a_zone_in_the_header(read, name, settings, hours):
    assert read(table(f"{name},level", "{t},{v}"), **settings)[0][1] == NINE + hours * HOUR


@pytest.mark.parametrize(
    "name", ["Time (CST)", "Time (CET/CEST)", "Time GMT 05:00", "Time (Egypt Standard Time)"]
)
def test_a_header_that_names_no_single_zone_asks_for_one(read, name):
    with pytest.raises(InputError, match="--timezone"):
        read(table(f"{name},level", "{t},{v}"))


def test_a_column_of_zones_tells_the_repeated_hour_apart(read):
    rows = read("time,tz,level\n2026-11-01 01:30,EDT,1.5\n2026-11-01 01:30,EST,2.5\n")
    assert [name for name, _, _ in rows] == ["level"] * 2 and rows[1][1] - rows[0][1] == HOUR


def test_a_times_own_offset_wins(read):
    assert read(table("time (EST),level", "{t:%Y-%m-%dT%H:%M:%SZ},{v}"))[0][1] == NINE


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("time,entry_id,level,latitude", "{t},{n}0,{v},"),
        ("Scan,time,level", "{n}.0,{t},{v}"),
        ("interval,time,level", "60,{t},{v}"),
        ("time,level,logger no", "{t},{v},77"),
    ],
)
def test_bookkeeping_is_no_series(read, header, row):
    assert by_series(read(table(header, row))) == {"level": LEVELS}
    assert "left out" in read.remarks.notes[-1]


def test_flat_readings_and_counters_that_start_again_are_series(tmp_path):
    rows = "".join(f"{n},0,3,{n % 1100},1.5\n" for n in range(1200))
    found = by_series(FileReader(tmp_path)("ts,errors,replicas,uptime,load\n" + rows))
    assert list(found) == ["errors", "replicas", "uptime", "load"]


def test_a_loggers_rare_event_is_no_key(tmp_path):
    rows = "".join(f"{n},1.5,\n" for n in range(1200))
    assert list(by_series(FileReader(tmp_path)(f"ts,temp,Stopped\n{rows}1200,,Logged\n"))) == [
        "temp"
    ]


CPU = table("# hostname;timestamp;user;idle", "box;{t};{v};{w}")


@pytest.mark.parametrize(
    ("more", "expected"),
    [
        (table("# hostname;timestamp;load", "box;{t};{v}"), {"box/load": LEVELS}),
        (table("Host;Time;rx;tx", "box;{t};{w};{v}"), {"box/rx": SHIFTED, "box/tx": LEVELS}),
        (CPU.replace("box", "b"), {"b/user": LEVELS, "b/idle": SHIFTED}),
    ],
    ids=["narrower", "as wide", "the same header"],
)
def test_a_second_header_starts_a_second_table(read, more, expected):
    assert by_series(read(CPU + more)) == {"box/user": LEVELS, "box/idle": SHIFTED} | expected
    assert not read.remarks.rows.count
    for name in expected:
        assert list(read.labels[name].values()) == [name.split("/")[0]]


def test_tables_of_one_value_each_stay_apart(read):
    text = table("host,time,cpu", "a,{t},{v}") + table("host,time,mem", "a,{t},{w}")
    assert by_series(read(text)) == {"a": LEVELS, "a/mem": SHIFTED}
    assert by_series(read(text, value_field="mem")) == {"a": SHIFTED}
    with pytest.raises(InputError, match="no column 'disk'"):
        read(text, value_field="disk")


@pytest.mark.parametrize(
    ("cells", "ratios"),
    [
        (["$900M", "$950M", "$1.3B", "$2.6T"], [900, 950, 1300, 2.6e6]),
        (["900 K", "950 M", "1.3 B"], [0.9, 950, 1300]),
        (["900 msg/s", "1.2K msg/s", "3M msg/s", "1.5B msg/s"], [900, 1200, 3e6, 1.5e9]),
        (["9 req/m", "12 req/m"], [9, 12]),
        (["900 VAr", "910 VAr", "920 VAr", "930 VAr", "1.2 kVAr"], [900, 910, 920, 930, 1200]),
        (["7 widgets", "8 widgets", "9 widgets", "5 widgets", "6 widgets"], [7, 8, 9, 5, 6]),
        (["900 B", "1.5 kB"], [900, 1500]),
    ],
)
def test_any_unit_that_a_column_repeats(read, cells, ratios):
    rows = "".join(f"{time},{cell}\n" for time, cell in zip(TIMES, cells * 3, strict=False))
    values = [value for _, _, value in read("Time,Load\n" + rows)][: len(cells)]
    assert [value / values[0] for value in values] == pytest.approx([r / ratios[0] for r in ratios])


def test_names_that_look_the_same_are_one_series(read):
    text = "key,ts,value\npump 1,1,1\npump\u00a01,2,2\npump 1\u200b,3,3\n"
    assert by_series(read(text)) == {"pump 1": [1, 2, 3]}


def influx(header, *tables):
    return "\n".join(table(header, row.replace("{t}", "{t:%Y-%m-%dT%H:%M:%SZ}")) for row in tables)


FLUX = ",result,table,_time,_value,_field,_measurement,host"


def test_influxs_results_tell_series_apart_only_where_they_must(read):
    mean, most = ",mean,0,{t},{v},idle,cpu,a", ",,0,{t},{w},idle,cpu,a"
    text = influx(FLUX, mean, ",other,0,{t},{v},used,mem,a") + "\n#default,max,,,,,,\n"
    assert by_series(read(text + influx(FLUX, most))) == {
        "cpu,host=a,result=mean/idle": LEVELS,
        "mem,host=a/used": LEVELS,
        "cpu,host=a,result=max/idle": SHIFTED,
    }


def test_influxs_pivot_without_annotations_keeps_its_tags(read):
    rows = [f",_result,{n},{{t}},cpu,{host},{n % 2},{{v}},4" for n, host in enumerate("aab")]
    found = by_series(read(influx(",result,table,_time,_measurement,host,core,idle,cores", *rows)))
    assert len(found) == 6 and found["cpu,core=1,host=a/idle"] == LEVELS


def test_influxs_closing_error_is_passed_on(read):
    error = "\n#datatype,string,string\n,error,reference\n,memory limit reached,897\n"
    assert len(read(influx(FLUX, ",_result,0,{t},{v},idle,cpu,a") + error)) == len(TIMES)
    assert read.remarks.lines() == [
        "the answer is incomplete: InfluxDB failed with memory limit reached"
    ]


@pytest.mark.parametrize("settings", [{}, {"time_field": "last_changed"}])
@pytest.mark.parametrize("indent", [None, 2])
def test_home_assistants_minimal_history(read, settings, indent):
    def history(entity, values):
        rows = [
            {"state": str(value), "last_changed": f"{time.isoformat()}+00:00"}
            for time, value in zip(TIMES, values, strict=True)
        ]
        whole = {"entity_id": entity, "attributes": {"friendly_name": entity.upper()}}
        return [whole | rows[0] | {"last_updated": rows[0]["last_changed"]}, *rows[1:]]

    text = json.dumps([history("sensor.a", LEVELS), history("sensor.b", SHIFTED)], indent=indent)
    assert by_series(read(text, **settings)) == {"sensor.a": LEVELS, "sensor.b": SHIFTED}


def test_prometheus_warnings_and_native_histograms(read):
    result = [
        {"metric": {"__name__": "latency"}, "histograms": [[1, {"count": "3", "sum": "1"}]]},
        {"metric": {"__name__": "up"}, "values": [[1, "1"]]},
    ]
    answer = {"data": {"resultType": "matrix", "result": result}, "warnings": ["store is down"]}
    assert by_series(read(json.dumps(answer))) == {"up": [1]}
    warning, histograms = read.remarks.lines()
    assert "store is down" in warning and "native histograms" in histograms


def test_cloudwatch_is_whole_only_once_its_last_page_says_so(read):
    def page(status, **more):
        result = {"Id": "m", "Timestamps": [1], "Values": [1.5], "StatusCode": status}
        return json.dumps({"MetricDataResults": [result], **more}) + "\n"

    cut = page("PartialData", NextToken="x")
    read(cut + page("Complete"))
    assert read.remarks.lines() == []
    read(cut)
    assert ["PartialData" in line or "NextToken" in line for line in read.remarks.lines()] == [1, 1]
    read(page("Forbidden", Messages=[{"Code": "MaxMetricsExceeded", "Value": "Too many"}]))
    message, status = read.remarks.lines()
    assert "MaxMetricsExceeded: Too many" in message and "Forbidden" in status


@pytest.mark.parametrize(
    ("name", "cell", "hours"),
    [("utc_offset", "2", -2), ("zone", "EDT", 4), ("zone", "WEST", 0), ("offset", "-2", 0)],
)
def test_a_column_of_zones_needs_a_telling_name_or_telling_cells(read, name, cell, hours):
    assert read(table(f"time,{name},level", f"{{t}},{cell},{{v}}"))[0][1] == NINE + hours * HOUR


def test_readings_that_only_look_like_bookkeeping_are_kept(tmp_path):
    rows = "".join(
        f"{n};a;{'7' if n % 2 else '6,8'};{n * 7 % 5};{n // 1100};1,5\n" for n in range(1200)
    )
    found = by_series(FileReader(tmp_path)("ts;sensor;pH;NO;error_code;load\n" + rows))
    assert list(found) == ["a/pH", "a/NO", "a/error_code", "a/load"]


def test_influx_without_its_first_column_and_with_a_misspelt_field(read):
    text = influx(FLUX[1:], "mean,0,{t},{v},idle,cpu,a", "max,0,{t},{w},idle,cpu,a")
    assert len(by_series(read(text))) == 2
    with pytest.raises(InputError, match="no reading of 'idel'"):
        read(text, value_field="idel")
