"""A cache of the schemas that records refer to: a parser for each, or a note that it is missing."""

import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Protocol

from floc_stream.errors import FlocError, InputError
from floc_stream.formats.json.connect import converter
from floc_stream.formats.json.decoder import json_sample
from floc_stream.formats.json.text import parse_json
from floc_stream.formats.layouts.steps import Sample
from floc_stream.formats.records import LookupNeeded
from floc_stream.formats.registry.avro import AvroParser
from floc_stream.formats.registry.client import NoSuchSchemaError, Registry
from floc_stream.formats.registry.framing import SchemaId
from floc_stream.formats.registry.protobuf import ProtobufParser
from floc_stream.text import printable

MAX_SCHEMAS = 1000
MAX_MISSING = 10_000
MISSING_SECONDS = 5.0
"""How long an id is remembered as missing. A new schema may be given that id at any moment."""


class Parser(Protocol):
    def parse(self, body: bytes, exactly: bool = False) -> object:
        """Raises InputError for bad bytes; with `exactly`, also for extra bytes or fields."""

    def sample(self, data: bytes, start: int) -> Sample:
        """Parses a record whose body begins at `start`, and finds its cells for a layout."""


class JsonParser:
    """The schema only says which numbers are times. Checking it is the producer's job."""

    def __init__(self, text: str) -> None:
        try:
            schema = parse_json(text.encode())
        except InputError:
            schema = None
        self._convert = converter(schema)

    def parse(self, body: bytes, exactly: bool = False) -> object:
        return self._convert(parse_json(body))

    def sample(self, data: bytes, start: int) -> Sample:
        plain = json_sample(data, start)
        return replace(plain, document=self._convert(plain.document))


class Catalog:
    """Caches parsers. For each batch, call `require`, then `parser`, and then `end_batch`.

    Nothing that was looked up is evicted before `end_batch`, so a batch finishes however many ids
    it has and however slow the registry is.
    """

    def __init__(
        self, registry: Registry, subject: str | None, clock: Callable[[], float] = time.monotonic
    ) -> None:
        """An id can mean another schema under another subject, so each has its own catalog."""
        self._registry, self._subject = registry, subject
        self._clock = clock
        self._parsers: dict[SchemaId, Parser] = {}
        self._missing_until: dict[SchemaId, float] = {}
        self._just_missed: set[SchemaId] = set()

    def __len__(self) -> int:
        return len(self._parsers) + len(self._missing_until)

    def require(self, schemas: Iterable[SchemaId]) -> None:
        """Raises LookupNeeded if any of these schemas must first be asked of the registry."""
        if unknown := [schema for schema in set(schemas) if not self._is_known(schema)]:
            raise LookupNeeded(partial(self._look_up, unknown))

    def parser(self, schema: SchemaId) -> Parser:
        if schema not in self._parsers:
            raise InputError(f"the registry has no schema {schema}, or none that it refers to")
        return self._parsers[schema]

    def end_batch(self) -> None:
        """Lets the entries for missing schemas expire, and trims the caches to their limits."""
        self._just_missed.clear()
        if len(self._missing_until) > MAX_MISSING:
            self._missing_until.clear()
        while len(self._parsers) > MAX_SCHEMAS:
            del self._parsers[next(iter(self._parsers))]

    def _is_known(self, schema: SchemaId) -> bool:
        if schema in self._parsers or schema in self._just_missed:
            return True
        return schema in self._missing_until and self._clock() < self._missing_until[schema]

    def _look_up(self, schemas: list[SchemaId]) -> None:
        for schema in schemas:
            if self._is_known(schema):  # An earlier try fetched it before an outage began.
                continue
            try:
                self._parsers[schema] = self._fetch(schema)
            except NoSuchSchemaError:
                self._missing_until[schema] = self._clock() + MISSING_SECONDS
                self._just_missed.add(schema)

    def _fetch(self, schema_id: SchemaId) -> Parser:
        schema = self._registry.schema(schema_id, self._subject)
        kind = schema.schema_type or "AVRO"
        if kind == "JSON":
            return JsonParser(schema.schema_str or "")
        references = self._registry.references(schema)
        try:
            if kind == "AVRO":
                return AvroParser(schema.schema_str or "", references)
            if kind == "PROTOBUF":
                return ProtobufParser(schema.schema_str or "", references)
            raise ValueError(f"its type is {kind}")
        except Exception as error:
            # Its records may well be good, so they must not become dead letters.
            reason = printable(str(error))[:200]
            raise FlocError(
                f"cannot use schema {schema_id} of {self._registry.name}: {reason}"
            ) from None
