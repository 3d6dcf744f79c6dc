"""A registry that serves Protobuf schemas as they were registered, and has no GUIDs."""

from base64 import b64encode

import pytest
from confluent_kafka.schema_registry import Schema, SchemaReference

from floc_stream.errors import FlocError
from floc_stream.formats.records import LookupNeeded, LookupUnavailableError
from floc_stream.formats.registry.framing import prefix
from floc_stream.formats.registry.protobuf import ProtobufParser
from tests.formats.registry.batches import batch, decoder_for, read
from tests.support.registry import protobuf_classes

Reading = protobuf_classes()[1]
SITE = 'syntax = "proto3"; package plant; message Site { string city = 1; }'
READING = """
syntax = "proto3";  // The text of tests.support.registry's messages.
package plant;
import "site.proto";
import 'google/protobuf/timestamp.proto';
import "google/protobuf/wrappers.proto";
import "confluent/meta.proto";
message Id { string sensor = 1; }
message Outer {
  message Unused {}
  message Reading {
    google.protobuf.Timestamp timestamp = 1;
    double value = 2 [(confluent.field_meta) = { doc: "In °C; see 'google/none.proto'" }];
    .google.protobuf.DoubleValue spare = 3;
    Site site = 4;
    repeated sint32 probes = 5;
  }
}
"""
INDEXES = b"\4\2\2"  # Two indexes, both 1: Outer.Reading.
WITH_GUID = b"\1" + bytes(range(20))


@pytest.fixture(autouse=True)
def apicurio(registry):
    registry.is_apicurio = True


def in_base64(file):
    return b64encode(file.serialized_pb).decode()


def register(registry, subject, text, *references):
    references = [SchemaReference(name, name, 1) for name in references]
    return registry.client().register_schema(subject, Schema(text, "PROTOBUF", references))


@pytest.mark.parametrize(
    ("reading", "site"),
    [
        (READING, SITE),
        (READING, in_base64(Reading.DESCRIPTOR.file.dependencies[0])),
        (in_base64(Reading.DESCRIPTOR.file), SITE),
    ],
    ids=["text", "text that imports base64", "base64 that imports text"],
)
def test_a_schema_and_its_references_may_be_text(registry, reading, site):
    register(registry, "site.proto", site)
    start = prefix(register(registry, "readings-value", reading, "site.proto")) + INDEXES
    messages = [
        Reading(timestamp={"seconds": n}, value=n / 2, site={"city": "Graz"}) for n in range(50)
    ]
    records = batch([start + message.SerializeToString() for message in messages])
    expected = [(b"Graz", n * 10**6, n / 2) for n in range(50)]
    assert read(registry, records, key_field="site.city") == (expected, [])


@pytest.mark.parametrize(
    "field",
    [
        "map<string, int32> temps = 1;",
        """repeated TempsEntry temps = 1;
        message TempsEntry { option map_entry = true; string key = 1; int32 value = 2; }""",
    ],
    ids=["plain", "spelt out"],
)
def test_a_map_in_text(field):
    parser = ProtobufParser(f'syntax = "proto3"; message M {{ {field} }}', {})
    assert parser.parse(b"\0" + b"\n\5\n\1a\x10\7") == {"temps": {"a": 7}}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("message M {\n optional Nothing a = 1; }", 'proto:2:11: "Nothing" is not defined'),
        ('syntax = "proto3"; import "site.proto";', "site.proto: File not found"),
    ],
)
def test_text_that_does_not_compile_gives_protocs_reason(registry, capfd, text, cause):
    record = prefix(register(registry, "readings-value", text)) + b"\0"
    with pytest.raises(FlocError, match=f"cannot use schema 1 .*{cause}"):
        read(registry, batch([record]))
    assert not capfd.readouterr().err


def test_a_references_name_is_not_used_as_a_path(tmp_path):
    ProtobufParser(SITE.replace("Site", "Other"), {str(tmp_path / "site.proto"): SITE})
    assert not list(tmp_path.iterdir())


def test_a_record_with_a_guid_does_not_hold_up_the_rest(registry):
    good = registry.serializer("protobuf", Reading)(Reading(value=2))
    found, [reason] = read(registry, batch([WITH_GUID, good], keys=[b"k", WITH_GUID]))
    assert [(key, value) for key, _, value in found] == [(WITH_GUID, 2)]
    assert "has no schema 00010203" in reason


def test_under_a_wrong_url_a_guid_is_not_taken_for_missing(registry):
    with pytest.raises(LookupNeeded) as needed:
        decoder_for(f"{registry.url}/apis").decode(batch([WITH_GUID]))
    with pytest.raises(LookupUnavailableError, match="is --registry-url right"):
        needed.value.look_up()
