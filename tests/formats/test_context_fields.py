"""Every format gives a unit's state, mode and load as series beside its readings."""

import json
from dataclasses import replace

import pytest

from floc_stream.engine.config import config_of_keywords
from floc_stream.engine.context.cohorts import is_field
from floc_stream.engine.context.words import word_of
from floc_stream.errors import InputError
from floc_stream.formats.decoders import build_decoder
from floc_stream.formats.layouts import decoder as layouts
from floc_stream.formats.metrics import influx
from floc_stream.formats.settings import FormatSettings
from tests.support.decoding import batch, listed

CONFIG = config_of_keywords({"when": "running", "mode": "recipe", "given": ["load"]})
PUMP = {"flow": 2.5, "running": True, "recipe": "A", "load": 7, "note": "hello"}
CONTEXT = {"running": "1", "recipe": "A", "load": "7"}
LONG = [("flow", 2.5), ("running", True), ("recipe", "A"), ("load", 7)]


def decode(records, config=CONFIG, **fields):
    """`records` are pairs of a key and a value, which is text or else written as JSON."""
    settings = FormatSettings(**fields).for_context(config)
    values = [(each if isinstance(each, str) else json.dumps(each)).encode() for _, each in records]
    keys = [key.encode() for key, _ in records]
    return settings.naming, build_decoder(settings).decode(replace(batch(values), keys=keys))


def named(decoded):
    return [(name, word_of(value)) for name, _, value, _ in listed(decoded)]


@pytest.fixture
def generally_read(monkeypatch):
    """The rows that took the slow path."""
    found, decode_rows = [], layouts.decode_rows

    def spy(records, rows, read):
        found.extend(rows)
        return decode_rows(records, rows, read)

    for module in (layouts, influx):
        monkeypatch.setattr(module, "decode_rows", spy)
    return found


def senml(name, value):
    return {"n": name, {str: "vs", bool: "vb"}.get(type(value), "v"): value}


UNITS = {
    "the key is the unit": (
        {"value_field": ["flow"]},
        lambda pump: [(f"l1/{pump}", PUMP)],
        "l1/p1",
    ),
    "beside value": ({}, lambda pump: [(pump, PUMP | {"value": 2.5})], "p1"),
    "a pattern for the key": (
        {"label_pattern": "{line}/{pump}"},
        lambda pump: [(f"l1/{pump}", PUMP | {"value": 2.5})],
        "l1/p1",
    ),
    "key fields": (
        {"key_field": ["line", "pump"], "value_field": ["flow"]},
        lambda pump: [("", {"line": "l1", "pump": pump} | PUMP)],
        "l1/p1",
    ),
    "several values in an envelope": (
        {"key_field": ["pump"], "value_field": ["flow", "load"]},
        lambda pump: [("", {"schema": None, "payload": {"pump": pump} | PUMP})],
        "p1/flow",
    ),
    "records of their own": (
        {"value_field": ["flow"]},
        lambda pump: [(pump, {name: value}) for name, value in LONG],
        "p1",
    ),
    "a metric field": (
        {"key_field": ["pump", "metric"], "value_field": ["reading"]},
        lambda pump: [("", {"pump": pump, "metric": n, "reading": v}) for n, v in LONG],
        "p1/flow",
    ),
    "a metric field of another name": (
        {"key_field": ["tag", "pump"], "label_pattern": "{metric}/{pump}"},
        lambda pump: [("", {"pump": pump, "tag": n, "value": v}) for n, v in LONG],
        "flow/p1",
    ),
    "the metric in the key": (
        {},
        lambda pump: [(f"l1/{pump}/{n}", {"value": v}) for n, v in LONG],
        "l1/p1/flow",
    ),
    "a pattern for the metric": (
        {"label_pattern": "{pump}.{metric}"},
        lambda pump: [(f"{pump}.{n}", {"value": v}) for n, v in LONG],
        "p1.flow",
    ),
    "number": (
        {"format": "number"},
        lambda pump: [(f"{pump}/{n}", str(v)) for n, v in LONG],
        "p1/flow",
    ),
    "influx": (
        {"format": "influx", "value_field": ["flow"]},
        lambda pump: [("", f'm,id={pump} flow=2.5,running=true,recipe="A",load=7i,note="hi"')],
        "m,id=p1/flow",
    ),
    "influx, with a measurement for each": (
        {"format": "influx"},
        lambda pump: [("", f"{n},id={pump} value={json.dumps(v)}") for n, v in LONG],
        "flow,id=p1/value",
    ),
    "influx, with a tag for the mode": (
        {"format": "influx"},
        lambda pump: [("", f"m,id={pump},recipe=A flow=2.5,running=true,load=7")],
        "m,id=p1/flow",
    ),
    "telegraf": (
        {"format": "telegraf"},
        lambda pump: [("", {"name": "m", "tags": {"id": pump}, "fields": PUMP})],
        "m,id=p1/flow",
    ),
    "prometheus": (
        {"format": "prometheus", "value_field": ["flow"]},
        lambda pump: [("", {"name": n, "labels": {"id": pump}, "value": str(v)}) for n, v in LONG],
        "flow,id=p1",
    ),
    "senml": (
        {"format": "senml", "value_field": ["flow"]},
        lambda pump: [
            ("", [{"bn": f"{pump}:"}, *(senml(*each) | {"u": each[0][0]} for each in LONG)])
        ],
        "p1:flow,unit=f",
    ),
}


@pytest.mark.parametrize("case", UNITS)
def test_a_unit_has_its_fields_and_its_readings_keep_their_names(case, generally_read):
    fields, records_of, name = UNITS[case]
    records = [record for pump in ("p1", "p2") for record in records_of(pump)]
    naming, decoded = decode(records, **fields)
    assert decoded.rejected == [] and generally_read == []
    found = [(naming.series(key.encode()), word) for key, word in named(decoded)]
    unit = naming.series(name.encode()).unit
    own = [(series, word) for series, word in found if series.unit == unit]
    assert len(own) == 4 and len(found) == 8 and (name.encode(), "2.5") in own
    assert {f: word for series, word in own for f in CONTEXT if is_field(series, f)} == CONTEXT
    assert len({series.metric for series, _ in found}) == 4


def test_a_word_is_still_rejected_in_a_series_that_is_no_state():
    records = [(key, {"value": "on"}) for key in ("p1/running", "p1/flow", "p2/running")]
    _, decoded = decode([*records, ("p1/running", {"value": True}), ("p1/load", {"value": True})])
    assert named(decoded) == [("p1/running", "on"), ("p2/running", "on"), ("p1/running", "1")]
    assert [(each.row, each.reason) for each in decoded.rejected] == [
        (1, "field 'value': 'on' is not a number"),
        (4, "field 'value': True is not a number"),
    ]


def test_a_nested_state_is_named_by_its_path():
    config = config_of_keywords({"when": "status.motor"})
    naming, decoded = decode([("p1", {"value": 2, "status": {"motor": "off"}})], config)
    assert named(decoded) == [("p1", "2"), ("p1/status.motor", "off")]
    assert is_field(naming.series(b"p1/status.motor"), "status.motor")


def test_home_assistant_gives_the_word_of_a_named_entity_only():
    records = [("", {"entity_id": f"switch.{name}", "state": "on"}) for name in ("pump", "lamp")]
    _, decoded = decode(
        records, config_of_keywords({"when": "switch.pump"}), format="home-assistant"
    )
    assert named(decoded) == [("switch.pump", "on")]


def test_the_label_of_an_info_metric_or_a_state_set_is_a_reading():
    samples = [
        ("build_info", {"version": "1.2.0"}, 1),
        ("pump_state", {"state": "idle"}, 0),
        ("pump_state", {"state": "running"}, 1),
    ]
    records = [("", {"name": n, "labels": {"id": "7"} | t, "value": v}) for n, t, v in samples]
    config = config_of_keywords({"when": "state", "mode": "version"})
    assert named(decode(records, config, format="prometheus")[1]) == [
        ("version,id=7", "1.2.0"),
        ("build_info,id=7", "1"),
        ("state,id=7", "running"),
    ]


def test_flags_that_cannot_work_are_refused_with_those_that_would():
    peers = config_of_keywords({"peers": True, "by": ["line"], "every": "5m"})
    with pytest.raises(InputError, match="give --key-field line --key-field pump;"):
        FormatSettings(key_field=["pump"]).for_context(peers)
    with pytest.raises(InputError, match=r"recipe .* cannot also be a --key-field"):
        FormatSettings(key_field=["pump", "recipe"]).for_context(CONFIG)
