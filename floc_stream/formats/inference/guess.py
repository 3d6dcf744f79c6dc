"""Recognising a topic's format from a sample of its records."""

import logging
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import accumulate
from typing import Any

from floc_stream.errors import FlocError, InputError
from floc_stream.formats.decoders import build_decoder
from floc_stream.formats.inference.topic_fields import Document, TopicFields
from floc_stream.formats.json.envelopes import VERSION_HEADER
from floc_stream.formats.json.text import parse_json
from floc_stream.formats.records import Headers, Records
from floc_stream.formats.settings import Format, FormatSettings
from floc_stream.formats.values import bare_number, header

log = logging.getLogger(__name__)

_QUICK_RECORDS = 200
_QUICK_BYTES = 128 << 10
_QUICK_VALUES = 5000
_START_BYTES = 4096

_LINE = re.compile(rb"(?m)^(?:[^\s\\#{\[]|\\.)(?:[^\s\\]|\\.)* (?:[^\s=\\]|\\.)+=[-+.0-9\"tTfF]")
_OTLP_JSON = re.compile(rb'\s*\{\s*"resource_?[mM]etrics"')
# The tag of resource_metrics and its length, then the tag of resource or of scope_metrics.
OTLP_PROTOBUF = re.compile(rb"\x0a[\x80-\xff]{0,4}[\x01-\x7f][\x0a\x12]")
_IDENTIFYING_FIELDS: dict[Format, set[str]] = {
    "telegraf": {"name", "fields", "timestamp"},
    "prometheus": {"name", "labels", "value", "timestamp"},
    "home-assistant": {"entity_id", "state"},
}


def suggest_flags(sample: Records) -> list[str]:
    """The flags under which `run` would read these records; none if there are no such flags.

    It reads a bounded part of the sample, and makes no request.
    """
    try:
        return _suggest(sample)
    except Exception:  # A fault in mere advice must not stop a worker.
        log.debug("the format could not be guessed", exc_info=True)
        return []


def _suggest(sample: Records) -> list[str]:
    sizes = accumulate(len(value or b"") for value in sample.values[:_QUICK_RECORDS])
    few = sample.select([row for row, size in enumerate(sizes) if size <= _QUICK_BYTES])
    if not len(few):  # The first record is too large to parse, but its start may show its format.
        format = guess_format(sample.select([0])) if len(sample) else None
        return [] if format in (None, "json") else as_flags({"format": format})
    if (format := guess_format(few)) is None:
        return []
    if format == "registry":
        return ["--format", format, "--registry-url", "URL"]
    fields = TopicFields(documents_of(format, few), _QUICK_VALUES)
    choice = {"format": format, **fields.choose(FormatSettings.parse({}))}
    with suppress(FlocError):  # The format's library is missing, as `run` will explain.
        decoded = build_decoder(FormatSettings(**choice)).decode(few)
        if 2 * len(decoded.rejected) > len(few):
            return []
    return as_flags(choice)


def guess_format(sample: Records, quorum: float = 0.0) -> Format | None:
    """The commonest recognised format, if more than the share `quorum` of all records have it."""
    pairs = zip(sample.values, sample.headers, strict=True)
    votes = Counter(filter(None, (_format_of(value, headers) for value, headers in pairs if value)))
    return next((format for format, n in votes.most_common(1) if n > quorum * len(sample)), None)


def documents_of(format: Format, sample: Records) -> Iterator[Document]:
    """The parsed records whose fields must be guessed; none in a format with a fixed shape."""
    for key, value, headers in zip(sample.keys, sample.values, sample.headers, strict=True):
        if value and format in ("json", "number"):
            with suppress(InputError):
                yield Document(
                    key, (parse_json if format == "json" else bare_number)(value), headers
                )


def as_flags(choice: dict[str, Any]) -> list[str]:
    flags = []
    for name, given in choice.items():
        for value in given if isinstance(given, tuple) else (given,):
            flags += [f"--{name.replace('_', '-')}", value]
    return flags


def _format_of(value: bytes, headers: Headers) -> Format | None:
    if header(headers, "__value_schema_id") or (value[0] == 0 and len(value) > 5):
        return "registry"
    if header(headers, VERSION_HEADER):
        return "json"
    if _OTLP_JSON.match(value):
        return "otlp"
    if len(value) <= _QUICK_BYTES:
        with suppress(InputError):
            bare_number(value)
            return "number"
        with suppress(InputError):
            return _json_format(parse_json(value))
    if OTLP_PROTOBUF.match(value):
        return "otlp"
    if _LINE.search(value[:_START_BYTES]):
        return "influx"
    return _large_json_format(value[:_START_BYTES]) if len(value) > _QUICK_BYTES else None


def _json_format(document: object) -> Format | None:
    if isinstance(document, dict) and isinstance(document.get("e"), list):  # LwM2M's SenML.
        return "senml" if _json_format(document["e"]) == "senml" else "json"
    if isinstance(document, dict) and isinstance(document.get("metrics"), list):
        return "telegraf" if _json_format(document["metrics"]) == "telegraf" else "json"
    objects = document[:10] if isinstance(document, list) else [document]
    if not objects or not all(isinstance(each, dict) for each in objects):
        return None
    names = set().union(*objects)
    if isinstance(document, list) and names & {"n", "bn"} and names & {"v", "vs", "vb", "s"}:
        return "senml"
    return next(
        (format for format, identifying in _IDENTIFYING_FIELDS.items() if identifying <= names),
        "json",
    )


def _large_json_format(start: bytes) -> Format | None:
    """Guesses from the first bytes of a record that is too large to parse here."""
    if not start.lstrip().startswith((b"{", b"[")):
        return None
    if re.match(rb'\s*\{\s*"metrics"', start) and b'"fields"' in start:
        return "telegraf"
    return "senml" if re.search(rb'"b?n"\s*:', start) and b'"v"' in start else "json"
