"""Telegraf, Prometheus, Home Assistant and SenML."""

import json
from dataclasses import replace

import numpy as np
import pytest

from floc_stream.formats.metrics.senml import SenmlDecoder
from floc_stream.formats.settings import FormatSettings
from tests.support import decoding
from tests.support.decoding import NOW, batch, listed, reason
from tests.support.metric_producers import WRITERS, home_assistant, prometheus

T = 1_700_000_000


def read(format, document, **settings):
    return decoding.read(format, json.dumps(document).encode(), **settings)


def test_telegraf_batches_and_fields_that_are_not_numbers():
    fields = {"v": 1, "gone": None, "version": "1.2", "ok": True, "nested": {"a": 1}}
    metrics = [
        {"name": "a", "tags": {"empty": ""}, "fields": fields, "timestamp": T * 1000},
        {"name": "b", "fields": {"v": 2}, "timestamp": "2023-11-14T22:13:20Z"},
    ]
    expected = [("a/v", T, 1), ("a/gone", T, None), ("b/v", T, 2)]
    assert read("telegraf", {"metrics": metrics}) == read("telegraf", metrics) == expected
    assert read("telegraf", metrics, value_field=("version",)) == [("a/version", T, 1.2)]


@pytest.mark.parametrize(("text", "value"), [("21.5", 21.5), ("NaN", None), ("+Inf", None)])
def test_prometheus_values_are_text(text, value):
    expected = [("temp,instance=a:9100,job=node", T, value)]
    assert decoding.read("prometheus", prometheus(T, text)) == expected
    assert decoding.read("prometheus", prometheus(T, text), value_field=("temp",)) == expected
    assert decoding.read("prometheus", prometheus(T, text), value_field=("up",)) == []


@pytest.mark.parametrize(
    ("state", "values"),
    [("21.5", [21.5]), ("unavailable", [None]), ("unknown", [None]), ("on", [])],
)
def test_home_assistant_states(state, values):
    found = decoding.read("home-assistant", home_assistant(T, state))
    assert found == [("sensor.hall", T, value) for value in values]


def test_home_assistant_entities_and_attributes_can_be_chosen():
    def names(*chosen):
        found = decoding.read("home-assistant", home_assistant(T, 1), value_field=chosen)
        return [name for name, _, _ in found]

    assert names("sensor.hall") == ["sensor.hall"]
    assert names("sensor.other") == []
    assert names("battery") == ["sensor.hall/battery"]
    assert names("state", "battery") == ["sensor.hall", "sensor.hall/battery"]


def test_senml_bases_carry_forward_and_packs_are_put_in_order():
    pack = [
        {"bn": "a:", "bt": T, "bv": 20, "bver": 5},
        {"n": "temp", "v": 1},
        {"n": "temp", "t": -10, "v": 2},
        {"n": "door", "vb": True},
        {"bn": "b:", "bv": 0, "bs": 100, "n": "power", "t": 0.5, "v": 3, "s": 4},
    ]
    assert read("senml", pack) == [
        ("a:temp", T - 10, 22),
        ("a:temp", T, 21),
        ("b:power", T + 0.5, 3),
        ("b:power,field=sum", T + 0.5, 104),
    ]
    assert len(read("senml", pack, value_field=("temp",))) == 2
    assert len(read("senml", pack, value_field=("b:power",))) == 2


def test_senml_units_tell_series_apart():
    pack = [{"bn": "a", "bu": "%RH", "v": 20}, {"u": "lat", "v": 60}, {"v": 21}]
    assert [name for name, _, _ in read("senml", pack)] == [
        "a,unit=%RH",
        "a,unit=lat",
        "a,unit=%RH",
    ]


def test_senml_relative_times_count_from_each_kafka_record():
    assert read("senml", [{"v": 1}]) == [("key", NOW, 1)]
    assert read("senml", [{"v": 1, "t": 2**28 - 1}]) == [("key", NOW + 2**28 - 1, 1)]
    assert read("senml", [{"v": 1, "t": 2**28}]) == [("key", 2**28, 1)]
    records = replace(batch([b'[{"t":-5,"v":1}]'] * 3), timestamps=np.array([9000, -1, 6000]))
    decoded = SenmlDecoder(FormatSettings(format="senml")).decode(records)
    assert listed(decoded) == [("key", 4 * 10**6, 1, 0), ("key", 10**6, 1, 2)]
    assert [each.row for each in decoded.rejected] == [1]


@pytest.mark.parametrize(
    ("format", "value", "cause"),
    [
        ("telegraf", b'{"name":"a","fields":[1]}', "'fields': [1] is not an object"),
        ("telegraf", b'{"name":"a","fields":{"v":1},"timestamp":"soon"}', "'soon'"),
        ("prometheus", b'{"name":"a","labels":{"b":1},"value":"1"}', "'b': 1 is not text"),
        ("home-assistant", b'{"entity_id":"a"}', "no field 'state'"),
        ("senml", b'[{"n":"a","v":1},{"n":"a","v":1,"scale_":2}]', "must be understood"),
        ("senml", b'[{"bver":11,"n":"a","v":1}]', "version 11"),
        ("senml", b'[{"n":"a","v":[]}]', "'v': [] is not a number"),
        *((name, b"[" * 5000, "nested") for name in WRITERS if name != "influx"),
    ],
    ids=lambda part: str(part)[:20],
)
def test_a_rejection_names_its_cause(format, value, cause):
    assert cause in reason(format, value)
