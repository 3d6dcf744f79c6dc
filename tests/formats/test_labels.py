import base64
import json
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

from floc_stream.cli.main import commands
from floc_stream.detection.settings import DetectorSettings
from floc_stream.engine.config import PipelineConfig
from floc_stream.engine.naming import series_key, with_field
from floc_stream.engine.pipeline import Pipeline
from floc_stream.engine.series import Series
from floc_stream.engine.state import with_stored_labels
from floc_stream.errors import InputError
from floc_stream.formats.layouts.decoder import LayoutDecoder
from floc_stream.formats.registry.events import event_schema
from floc_stream.formats.settings import FormatSettings
from floc_stream.kinds import KIND_NAMES
from tests.support.decoding import NOW, decode
from tests.support.metric_producers import POD, otlp_gauge

texts = st.text("ab ,=/\\\n\x01é", min_size=1, max_size=5)
OTLP = FormatSettings(format="otlp").naming


def labels(name, **settings):
    return FormatSettings.parse(settings).naming.labels(name.encode())


@given(texts, st.dictionaries(texts, texts, max_size=3), texts)
def test_a_metrics_tags_come_back_from_its_name(name, tags, field):
    key = series_key(name, tags)
    assert labels(key.decode(), format="prometheus") == tags
    assert labels(with_field(key, field).decode(), format="influx") == tags


def test_otlp_key_fields_and_patterns():
    otlp = labels("temp,room=hall@service.name=pump,zone=a,b#0123456789ab", format="otlp")
    assert otlp == {"room": "hall", "service.name": "pump", "zone": "a,b"}
    fields = {"key_field": ["host", "@header:mount"], "value_field": ["used", "free"]}
    assert labels("a//var/log/used", **fields) == {"host": "a", "mount": "/var/log"}
    assert labels("x/l4/a/b", label_pattern="{site}/{line}/*") == {"site": "x", "line": "l4"}
    assert labels("other", label_pattern="{site}/{line}") == {}
    with pytest.raises(InputError, match="each label once"):
        labels("", label_pattern="{a}/{a}")


@pytest.mark.parametrize(
    ("settings", "name", "metric", "unit"),
    [
        (
            {"format": "influx"},
            "cpu,host=a,path=/x/usage",
            "cpu/usage",
            {"host": "a", "path": "/x"},
        ),
        ({"format": "prometheus"}, "up,job=a", "up", {"job": "a"}),
        ({"key_field": "pump", "value_field": ["flow", "l/s"]}, "p1/l/s", "l/s", {"pump": "p1"}),
        ({"key_field": "pump", "value_field": "flow"}, "p1", "flow", {"pump": "p1"}),
        ({"key_field": ["pump", "metric"]}, "p1/flow", "flow", {"pump": "p1"}),
        ({"label_pattern": "{pump}/{metric}"}, "p1/flow", "flow", {"pump": "p1"}),
        ({}, "l2/p1/flow", "flow", {"": "l2/p1"}),
        ({}, "flow", "flow", {}),
    ],
)
def test_a_series_metric_and_unit(settings, name, metric, unit):
    series = FormatSettings.parse(settings).naming.series(name.encode())
    assert (series.name, series.metric, dict(series.unit)) == (name, metric, unit)


@pytest.mark.parametrize("attributes", [{}, {"query": "a=1,b=2", "url": "x" * 200}])
@pytest.mark.parametrize("resource", [POD, {"service.name": "cart"}])
def test_otlp_labels_are_whole_however_the_record_is_read(resource, attributes):
    values = [otlp_gauge(NOW + second, 1.5, resource, attributes) for second in range(9)]
    with patch.object(LayoutDecoder, "_learn", lambda *_: None):
        general = decode("otlp", values).observations.keys[0]
    by_layout = decode("otlp", values).observations.keys
    assert len(by_layout) < len(values)  # The general reader lists a key for each.
    for key in (general, *by_layout):
        series = OTLP.series(key)
        assert (series.metric, series.labels) == ("heap", resource | attributes)
        # A name that spells its labels out needs nothing stored or sent beside it.
        assert isinstance(key, Series) == (resource is POD or bool(attributes))


def test_a_huge_otlp_attribute_is_shortened():
    (key,) = decode("otlp", [otlp_gauge(NOW, 1, POD | {"note": "x" * 10**5})]).observations.keys
    assert POD.items() < key.labels.items() and len(key.packed) < 1000


def test_a_state_keeps_the_labels_that_its_name_lacks():
    stored = json.loads((Path(__file__).parents[1] / "fixtures/state-v3-series.json").read_text())
    name, state = stored["name"].encode(), base64.b64decode(stored["state"])
    table = Pipeline(PipelineConfig(DetectorSettings()), load=lambda _: [state], naming=OTLP).table
    slots = table.slots([name])
    assert (table.headers["count"][0], OTLP.labels(table.keys[0])) == (3, POD)
    assert OTLP.labels(with_stored_labels(name, table.dump(slots)[0])) == POD


def test_a_state_without_labels_gives_its_names_and_takes_the_rest_from_a_record():
    observations = decode("otlp", [otlp_gauge(NOW, 1.5)]).observations
    name, config = bytes(observations.keys[0]), PipelineConfig(DetectorSettings())
    earlier = Pipeline(config)
    earlier.process(replace(observations, keys=[name]))
    pipeline = Pipeline(config, load=lambda _: earlier.table.dump(np.arange(1)), naming=OTLP)
    table, told = pipeline.table, []
    table.on_labels = told.append
    table.slots([name])
    assert OTLP.labels(table.keys[0])["service.name"] == "checkout"
    for _ in range(2):
        pipeline.process(observations)
    assert [OTLP.labels(key) for key in (*table.keys, *told)] == [POD, POD]


def test_an_otlp_file_is_rolled_up_by_a_label_that_its_names_lack(tmp_path):
    values = [otlp_gauge(NOW + 60 * n, 1 + 50 * (n > 60) + n % 3 / 10) for n in range(90)]
    (path := tmp_path / "a.pb").write_bytes(b"".join(len(v).to_bytes(4) + v for v in values))
    flags = ["--every", "1m", "--by", "k8s.namespace.name", "--measure", "max", "--warmup", "30"]
    event = json.loads(CliRunner().invoke(commands, ["scan", str(path), *flags]).stdout)
    assert event["key"] == "max(heap)[1m],k8s.namespace.name=shop"


def test_a_files_key_columns_and_its_silent_series(tmp_path):
    rows = [f"{t * 60},{site},m1,5" for site, n in (("n/1", 50), ("s", 200)) for t in range(n)]
    (path := tmp_path / "a.csv").write_text("\n".join(["time,site,sensor,value", *rows]))
    flags = ["--key-field", "site", "--key-field", "sensor", "--kinds", "all"]
    event = json.loads(CliRunner().invoke(commands, ["scan", str(path), *flags]).stdout)
    assert (event["type"], event["labels"]) == ("silent", {"site": "n/1", "sensor": "m1"})


def test_the_schemas_follow_the_table_of_kinds():
    (avro,) = (f["type"] for f in json.loads(event_schema())["fields"] if f["name"] == "type")
    plain = json.loads(event_schema("change-event.schema.json"))["properties"]["type"]
    assert avro["symbols"] == plain["enum"] == list(KIND_NAMES)
