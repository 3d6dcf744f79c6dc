import json
import ssl
import subprocess
from dataclasses import fields, replace

import fastavro
import msgspec
import pytest

from floc_stream.engine.events import ChangeEvent
from floc_stream.errors import FlocError, InputError
from floc_stream.formats.output import build_encoder
from floc_stream.formats.records import LookupNeeded, LookupUnavailableError, decode_blocking
from floc_stream.formats.registry import catalog, events
from floc_stream.formats.registry.client import Registry
from floc_stream.formats.registry.framing import prefix
from floc_stream.formats.registry.settings import RegistryConnection
from tests.formats.registry.batches import batch, decoder_for, rows, settings_for
from tests.formats.test_output import schema
from tests.support.registry import MockRegistry

INT = {"schema": '"int"'}
ONE = batch([prefix(1) + b"\2"])


def read_one(url, **settings):
    [(_, _, value)] = rows(decode_blocking(decoder_for(url, **settings), ONE))
    return value


def refusal(url, **settings):
    with pytest.raises(FlocError) as raised:
        read_one(url, **settings)
    assert not isinstance(raised.value, LookupUnavailableError), raised.value
    assert "hunter" not in str(raised.value)
    return str(raised.value)


@pytest.mark.parametrize(
    "fault",
    [
        "drop",
        (500, {"error_code": 40403}),
        (503, b"down"),
        (429, {}),
        (404, b"<html>"),
        (404, {"error_code": 404}),
        (302, b""),
        (200, b"<html>"),
        (200, {}),
        (200, b""),
    ],
    ids=str,
)
def test_an_outage_decides_nothing(registry, fault):
    registry.add("s", INT)
    registry.fault, decoder = fault, decoder_for(registry.url)
    with pytest.raises(LookupNeeded) as needed:
        decoder.decode(ONE)
    assert registry.requests == 0
    with pytest.raises(LookupUnavailableError):
        needed.value.look_up()
    registry.fault = None
    needed.value.look_up()
    assert decoder.decode(ONE).observations.values.tolist() == [1]


def test_a_missing_schema_is_a_dead_letter_and_an_unusable_one_is_not(registry):
    [rejected] = decode_blocking(decoder_for(registry.url), ONE).rejected
    assert "no schema 1" in rejected.reason
    registry.add("s", {"schema": '"unknown"'})
    assert "cannot use schema 1" in refusal(registry.url)


def test_junk_ids_are_bounded_and_forgotten(registry, monkeypatch):
    monkeypatch.setattr(catalog, "MAX_MISSING", 5)
    now = 0
    known = catalog.Catalog(Registry(settings_for(registry.url)), "readings-value", lambda: now)

    def look_up(ids):
        with pytest.raises(LookupNeeded) as needed:
            known.require(ids)
        needed.value.look_up()

    look_up(range(1, 20))
    now += 1000
    known.require(range(1, 20))  # The batch that asked can end, however long that took.
    known.end_batch()
    assert len(known) <= 5
    look_up([1])
    known.end_batch()
    known.require([1])
    registry.add("s", INT)
    now += catalog.MISSING_SECONDS
    look_up([1])
    assert known.parser(1).parse(b"\2") == 1


def test_credentials_work_and_are_never_shown():
    with MockRegistry("ann:hunter/2") as registry:
        registry.add("s", INT)
        with_user = registry.url.replace("//", "//ann:{}@").format
        assert read_one(with_user("hunter%2F2")) == 1
        assert read_one(registry.url, registry_username="ann", registry_password="hunter/2") == 1
        assert "HTTP 401" in refusal(with_user("hunter3"))
        for unescaped in ("hunter/2", "hunter,2", "1/hunter", "1#hunter", "[hunter"):
            assert "percent-encoded" in refusal(with_user(unescaped))
        registry.fault = 403, {"message": "hunter"}
        assert "HTTP 403" in refusal(with_user("hunter%2F2"))
        registry.fault = "drop"
        with pytest.raises(LookupUnavailableError) as raised:
            read_one(with_user("hunter3"))
        assert "hunter" not in f"{raised.value} {settings_for(with_user('hunter3'))!r}"
    with pytest.raises(InputError, match="--registry-url is required"):
        decoder_for(None)


def test_certificates_are_verified(tmp_path):
    cert, key = tmp_path / "cert.pem", tmp_path / "key.pem"
    command = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj /CN=mock"
    command += " -addext subjectAltName=IP:127.0.0.1 -passout pass:hunter2"
    subprocess.run(
        [*command.split(), "-out", cert, "-keyout", key], check=True, capture_output=True
    )
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=cert)
    tls.load_cert_chain(cert, key, "hunter2")
    tls.verify_mode = ssl.CERT_REQUIRED
    mutual = {"registry_ca_file": cert, "registry_cert_file": cert, "registry_key_file": key}
    with MockRegistry(tls=tls) as registry:
        registry.add("s", INT)
        assert "is not trusted" in refusal(registry.url)
        assert "wants a client certificate" in refusal(registry.url, registry_ca_file=cert)
        assert "cannot use --registry-cert-file" in refusal(registry.url, **mutual)
        assert read_one(registry.url, **mutual, registry_key_password="hunter2") == 1


def avro_types(kind, named):
    """The JSON Schema types that an Avro type stands for, and its record or enum, if any."""
    branches = [named.get(str(b), b) for b in (kind if isinstance(kind, list) else [kind])]
    names = {"int": "integer", "long": "integer", "double": "number"}
    names |= {"record": "object", "enum": "string"}
    plain = [b["type"] if isinstance(b, dict) else b for b in branches]
    return {names.get(name, name) for name in plain}, branches[-1]


def test_the_avro_schema_matches_the_event_and_its_json_schema():
    named = {}
    avro = fastavro.parse_schema(json.loads(events.event_schema()), named)
    assert [field["name"] for field in avro["fields"]] == [f.name for f in fields(ChangeEvent)]

    def compare(record, described):
        assert [field["name"] for field in record["fields"]] == list(described["properties"])
        for field in record["fields"]:
            assert field["name"] in described["required"] or "default" in field
            own = described["properties"][field["name"]]
            types, inner = avro_types(field["type"], named)
            types = {"object" if name == "map" else name for name in types}
            assert types == set(own["type"] if isinstance(own["type"], list) else [own["type"]])
            if "enum" in own:
                assert inner["symbols"] == own["enum"]
            if "properties" in own:
                compare(inner, own)

    compare(avro, schema("change-event"))


def test_the_encoder_waits_out_an_outage_and_reports_a_refusal(registry, monkeypatch):
    settings = settings_for(registry.url, output_format="avro")
    [example] = schema("change-event")["examples"]
    with monkeypatch.context() as patch:
        patch.setattr(
            "floc_stream.formats.records.time.sleep", lambda _: setattr(registry, "fault", None)
        )
        registry.fault = 503, b""
        value = build_encoder(settings, "out")(msgspec.convert(example, ChangeEvent))
    assert registry.subjects == {"out-value": [1]}
    assert json.loads(events.EventReader(settings)(value)) == example

    answer = registry.answer
    registry.answer = lambda path, *rest: (409, {}) if "versions" in path else answer(path, *rest)
    build_encoder(settings, "out")
    with pytest.raises(FlocError, match=r"subject other-value .* incompatible"):
        build_encoder(settings, "other")


@pytest.mark.parametrize(
    ("schema", "warning", "also_lacking"),
    [("scored", "without is_rate", []), ("unscored", "without a score", ["score"])],
)
def test_a_registry_that_holds_only_an_earlier_schema_still_serves(
    registry, caplog, schema, warning, also_lacking
):
    [example] = json.loads(events.event_schema("change-event.schema.json"))["examples"]
    registry.add("out-value", {"schema": events.event_schema(f"change-event.{schema}.avsc")})
    answer, refusal = registry.answer, (403, {"error_code": 40301, "message": "Read only"})
    registry.answer = lambda path, *rest: refusal if path[-1] == "versions" else answer(path, *rest)
    settings = settings_for(registry.url, output_format="avro")
    with pytest.raises(FlocError, match="refuses access"):
        build_encoder(settings, "out", ["jump", "outlier"])
    value = build_encoder(settings, "out", ["jump", "silent"])(
        msgspec.convert(example, ChangeEvent)
    )
    assert warning in caplog.text
    for name in (
        "is_rate",
        "interval",
        "follows",
        "eases",
        "is_young",
        "min_severity",
        "basis",
        "context",
        "reaches_limit_between",
        *also_lacking,
    ):
        del example[name]
    for connection in (settings, RegistryConnection()):
        assert json.loads(events.EventReader(connection)(value)) == example


def test_a_schema_in_another_context_is_found_by_its_topics_subject(registry):
    registry.other_context = {
        ("readings-value", 1): INT,
        ("readings-key", 1): {"schema": '"string"'},
        ("others-value", 1): {"schema": '"float"'},
    }
    decoder = decoder_for(registry.url)
    keyed = batch([prefix(1) + b"\2"], [prefix(1) + b"\2a"])
    others = replace(batch([prefix(1) + b"\0\0\x20\x40"]), topic="others")
    assert [(key, value) for key, _, value in rows(decode_blocking(decoder, keyed))] == [(b"a", 1)]
    assert [value for _, _, value in rows(decode_blocking(decoder, others))] == [2.5]
