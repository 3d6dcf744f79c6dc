import json
from base64 import b64decode
from dataclasses import fields
from pathlib import Path

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jsonschema import Draft202012Validator, validate

from floc_stream.engine.events import ChangeEvent, Source
from floc_stream.formats.output import encode_dead_letter, encode_event, encode_observation


def schema(name):
    return json.loads((Path(__file__).parents[2] / "schemas" / f"{name}.schema.json").read_text())


@pytest.mark.parametrize("name", ["observation", "change-event", "dead-letter"])
def test_a_schema_accepts_its_example_and_added_fields(name):
    validator = Draft202012Validator(schema(name))
    assert validator.is_valid(schema(name)["examples"][0] | {"added": 1})
    assert not validator.is_valid({})


def test_an_event_has_the_fields_of_its_schema():
    described = schema("change-event")
    assert list(described["properties"]) == [field.name for field in fields(ChangeEvent)]
    [example] = described["examples"]
    assert json.loads(encode_event(msgspec.convert(example, ChangeEvent))) == example


@pytest.mark.parametrize("value", [21.5, float("nan")])
def test_an_observation_fits_its_schema(value):
    validate(json.loads(encode_observation(5, value)), schema("observation"))


def test_a_dead_letter_keeps_the_record():
    value = b'{"value":"warm"}'
    reason = "field 'value': 'warm' is not a number"
    encoded = encode_dead_letter(
        Source("readings", 2, 90818), reason, b"pump-7", value, [], 1767607200000, 1024
    )
    assert json.loads(encoded) == schema("dead-letter")["examples"][0]


DEAD_LETTER = Draft202012Validator(schema("dead-letter"))
contents = st.none() | st.builds(bytes.__mul__, st.binary(), st.integers(0, 500))
texts = st.builds(str.__mul__, st.text() | st.just('"'), st.integers(0, 500))


@given(texts, contents, contents, st.lists(st.tuples(texts, contents)), st.integers(1024, 3000))
def test_a_dead_letter_never_exceeds_its_limit(reason, key, value, headers, limit):
    source = Source("t" * 249, 2**31 - 1, 2**63 - 1)
    encoded = encode_dead_letter(source, reason, key, value, headers, 2**63 - 1, limit)
    assert len(encoded) <= limit
    letter = json.loads(encoded)
    DEAD_LETTER.validate(letter)
    for name, original in (("key", key), ("value", value)):
        if original is None:
            assert letter[name] is None
        else:
            kept = b64decode(letter[name])
            assert kept == (original[: len(kept)] if letter["truncated"] else original)
