"""Events as Avro, framed for the registry."""

import io
import json
import logging
from collections.abc import Collection
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

import fastavro
import msgspec

from floc_stream.engine.events import ChangeEvent
from floc_stream.errors import FlocError, InputError
from floc_stream.formats.records import LookupNeeded, retry_through_outage
from floc_stream.formats.registry.avro import AvroParser
from floc_stream.formats.registry.catalog import Catalog
from floc_stream.formats.registry.client import Registry
from floc_stream.formats.registry.framing import prefix, read_frame
from floc_stream.formats.registry.settings import RegistryConnection

log = logging.getLogger(__name__)

_FULL = "change-event.avsc"
# The schemas of earlier releases, newest first, each with what it lacks.
_EARLIER = {
    "change-event.followed.avsc": "basis or the fields after it",
    "change-event.scored.avsc": "is_rate or the fields after it",
    "change-event.unscored.avsc": "a score",
    "change-event.basic.avsc": "labels, a summary or a score",
}


def event_schema(name: str = _FULL) -> str:
    """A wheel has schemas/ inside the package, and a checkout has it beside."""
    package = Path(__file__).parents[2]
    folder = package / "schemas" if (package / "schemas").is_dir() else package.parent / "schemas"
    return (folder / name).read_text(encoding="utf-8")


class AvroEncoder:
    """Registers the schema once, waiting out any outage, so that encoding needs no registry."""

    def __init__(self, settings: RegistryConnection, topic: str, kinds: Collection[str]) -> None:
        text, number = _newest_accepted(Registry(settings), f"{topic}-value", kinds)
        self._schema = fastavro.parse_schema(json.loads(text))
        self._prefix = prefix(number)
        self.kinds = _kinds_in(text)

    def __call__(self, event: ChangeEvent) -> bytes:
        body = io.BytesIO()
        fastavro.schemaless_writer(body, self._schema, asdict(event))
        return self._prefix + body.getvalue()


class EventReader:
    """Reads a framed value by the registry's schema; with no registry, by our own schemas."""

    def __init__(self, settings: RegistryConnection) -> None:
        # The worker registers events in the context that the URL names, so no subject is needed.
        self._catalog = Catalog(Registry(settings), None) if settings.registry_url else None
        self._own = [AvroParser(event_schema(name), {}) for name in (_FULL, *_EARLIER)]

    def __call__(self, value: bytes) -> bytes:
        """The same content as JSON."""
        return msgspec.json.encode(self._document(value))

    def _document(self, value: bytes) -> object:
        schema, body = read_frame(value)
        if self._catalog is None:
            for parser in self._own[:-1]:
                with suppress(InputError):
                    return parser.parse(body, exactly=True)
            return self._own[-1].parse(body, exactly=True)
        self._catalog.end_batch()
        try:
            self._catalog.require([schema])
        except LookupNeeded as needed:
            needed.look_up()
        return self._catalog.parser(schema).parse(body)


def _newest_accepted(registry: Registry, subject: str, kinds: Collection[str]) -> tuple[str, int]:
    """A schema's text and id. A registry that refuses ours may hold an earlier release's."""
    try:
        return _register(registry, subject, _FULL)
    except FlocError as refusal:
        for name, lacking in _EARLIER.items():
            if not _kinds_in(event_schema(name)).issuperset(kinds):
                break
            with suppress(FlocError):
                accepted = _register(registry, subject, name)
                log.warning("%s. Events keep the earlier schema, without %s", refusal, lacking)
                return accepted
        raise


def _kinds_in(schema: str) -> set[str]:
    (field,) = (field for field in json.loads(schema)["fields"] if field["name"] == "type")
    return set(field["type"]["symbols"])


def _register(registry: Registry, subject: str, name: str) -> tuple[str, int]:
    text = event_schema(name)
    number = retry_through_outage(lambda: registry.register(subject, text))
    assert number is not None
    return text, number
