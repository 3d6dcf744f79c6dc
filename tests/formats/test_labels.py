import json

import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

from floc_stream.cli.main import commands
from floc_stream.engine.naming import series_key, with_field
from floc_stream.errors import InputError
from floc_stream.formats.labels import topic_labeller
from floc_stream.formats.registry.events import event_schema
from floc_stream.formats.settings import FormatSettings
from floc_stream.kinds import KIND_NAMES

texts = st.text("ab ,=/\\\n\x01é", min_size=1, max_size=5)


def labels(name, **settings):
    return topic_labeller(FormatSettings.parse(settings))(name)


@given(texts, st.dictionaries(texts, texts, max_size=3), texts)
def test_a_metrics_tags_come_back_from_its_name(name, tags, field):
    key = series_key(name, tags)
    assert labels(key.decode(), format="prometheus") == tags
    assert labels(with_field(key, field).decode(), format="influx") == tags


def test_otlp_key_fields_and_patterns():
    otlp = labels("temp,room=hall@service.name=pump,zone=a,b#0123", format="otlp")
    assert otlp == {"room": "hall", "service.name": "pump", "zone": "a,b"}
    fields = {"key_field": ["host", "@header:mount"], "value_field": ["used", "free"]}
    assert labels("a//var/log/used", **fields) == {"host": "a", "mount": "/var/log"}
    assert labels("x/l4/a/b", label_pattern="{site}/{line}/*") == {"site": "x", "line": "l4"}
    assert labels("other", label_pattern="{site}/{line}") == {}
    with pytest.raises(InputError, match="each label once"):
        labels("", label_pattern="{a}/{a}")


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
