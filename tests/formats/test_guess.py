import shlex

import pytest
from hypothesis import given
from hypothesis import strategies as st

from floc_stream.formats.inference.findings import Findings
from floc_stream.formats.inference.guess import _suggest, suggest_flags
from floc_stream.formats.settings import FormatSettings
from floc_stream.text import series_name
from tests.support import producers
from tests.support.files import FileReader
from tests.support.producers import as_records, dumps

START = 1_700_000_000
FLAGS = {
    producers.plain: "json",
    producers.nested: "json --time-field meta.ts --value-field env.temp",
    producers.keyless: "json --key-field deviceId --time-field time --value-field temp",
    producers.batched: "json --key-field device --time-field 'readings[].t' "
    "--value-field 'readings[].temp'",
    producers.debezium_in_connect: "json --value-field temp",
    producers.structured_cloud_event: "json --value-field temp",
    producers.binary_cloud_event: "json --value-field temp",
    producers.mqtt: "number --key-field @header:mqtt-topic",
    producers.influx: "influx",
    producers.telegraf: "telegraf",
    producers.prometheus: "prometheus",
    producers.home_assistant: "home-assistant",
    producers.senml: "senml",
    producers.otlp_json: "otlp",
    producers.otlp_protobuf: "otlp",
}


def sample(shape, series=3, length=30):
    return as_records(
        [shape(f"s{n}", START + t, 20.5 + t % 3) for t in range(length) for n in range(series)]
    )


@pytest.mark.parametrize(("series", "length"), [(3, 30), (50, 1)])
@pytest.mark.parametrize("shape", FLAGS)
def test_each_producer_is_recognised(shape, series, length):
    records = sample(shape, series, length)
    assert shlex.join(suggest_flags(records)) == f"--format {FLAGS[shape]}"
    findings = Findings([records], FormatSettings())
    assert [len(each.values) for each in findings.series.values()] == [length] * series


@pytest.mark.parametrize(
    "record", [(None, b"\0\0\0\0\x07\x02a", []), (None, b"\x02a", [("__value_schema_id", b"\1")])]
)
def test_registry_framing(record):
    assert suggest_flags(as_records([record]))[:3] == ["--format", "registry", "--registry-url"]


@pytest.mark.parametrize(
    "value", [b"hello there", b"\xff\xfe", b'{"note": "hi"}', b"[" * 10**6, None]
)
def test_no_flags_are_offered_that_would_not_work(value):
    assert suggest_flags(as_records([(None, value, [])] * 3)) == []


def test_a_record_too_large_to_read_is_told_by_its_start():
    lines = producers.influx("a", START, 1.5)[1] * 10_000
    assert suggest_flags(as_records([(None, lines, [])])) == ["--format", "influx"]


def test_a_key_with_many_series_gets_the_field_that_parts_them():
    rows = [
        (h, {"timestamp": t, "kind": k, "value": t}) for t in range(9) for h in "ab" for k in "xy"
    ]
    records = as_records([(host.encode(), dumps(row), []) for host, row in rows])
    assert suggest_flags(records)[2:] == ["--key-field", "@key", "--key-field", "kind"]


def test_a_key_that_never_repeats_gives_way_to_a_field():
    rows = [(b"%d" % n, dumps({"sensor": n % 3, "a": 0.5, "b": "2"}), []) for n in range(30)]
    flags = shlex.join(suggest_flags(as_records(rows)))
    assert flags == "--format json --key-field sensor --value-field a --value-field b"


def test_a_topic_and_a_file_of_the_same_records_have_the_same_series(tmp_path):
    rows = [
        {"ts": START + t, "wing": wing, "status": 200, "temp": t / 2, "rh": t / 4}
        for t in range(20)
        for wing in "ab"
    ]
    findings = Findings([as_records([(None, dumps(row), []) for row in rows])], FormatSettings())
    in_file = {name for name, _, _ in FileReader(tmp_path)(b"\n".join(map(dumps, rows)))}
    assert set(map(series_name, findings.series)) == in_file == {"a/temp", "a/rh", "b/temp", "b/rh"}


def test_a_field_that_some_records_lack_is_no_key():
    rows = [{"ts": START + n, "temp": 0.5} | ({"site_id": 3} if n % 3 else {}) for n in range(30)]
    flags = suggest_flags(as_records([(None, dumps(row), []) for row in rows]))
    assert shlex.join(flags) == "--format json --time-field ts --value-field temp"


def test_given_flags_are_kept():
    findings = Findings([sample(producers.keyless)], FormatSettings(value_field="seq"))
    assert findings.choice["value_field"] == ("seq",)
    assert findings.choice["key_field"] == ("deviceId",)


@given(st.sampled_from(list(FLAGS)), st.integers(0, 200), st.binary(max_size=4))
def test_no_damage_crashes_the_guesser(shape, at, junk):
    key, value, headers = shape("s", START, 1.5)
    flags = _suggest(as_records([(key, value[:at] + junk + value[at + 1 :], headers)]))
    assert flags[:1] in ([], ["--format"])
