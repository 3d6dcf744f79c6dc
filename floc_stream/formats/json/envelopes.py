"""Finding the observations inside arrays and Connect, Debezium and CloudEvents envelopes."""

from base64 import b64decode
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

from floc_stream.errors import InputError
from floc_stream.formats.json.connect import is_connect, payload_of
from floc_stream.formats.json.text import parse_json
from floc_stream.formats.records import Headers
from floc_stream.formats.values import header, quoted

TIME_HEADER = "ce_time"
VERSION_HEADER = "ce_specversion"
DELETED = "__deleted"
"""The field with which Debezium flags a deleted row, when it strips the envelope itself."""

_MOST_LAYERS = 5


class Content(NamedTuple):
    """The body of one observation, with the envelopes that it was found in."""

    body: object
    outer: tuple[dict[str, Any], ...] = ()
    """The envelopes' own fields, innermost first."""
    kinds: tuple[str, ...] = ()
    """The names of the layers, outermost first."""
    times: tuple[object, ...] = ()
    """The envelopes' times, innermost first: text, or epoch milliseconds."""
    deleted: bool = False

    @property
    def time(self) -> object:
        # Some of Debezium's connectors give a snapshot's rows the time 0.
        return next((time for time in self.times if time is not None and time != 0), None)


def contents(document: object, headers: Headers) -> Iterator[Content]:
    """Yields each body in a document, once its arrays and envelopes have been unwrapped."""
    time = header(headers, TIME_HEADER)
    kinds = () if header(headers, VERSION_HEADER) is None else ("CloudEvents",)
    return _unwrap(Content(document, (), kinds, (time and time.decode(errors="replace"),)))


def _unwrap(content: Content) -> Iterator[Content]:
    body = content.body
    if len(content.kinds) > _MOST_LAYERS:
        raise InputError(f"more than {_MOST_LAYERS} arrays and envelopes lie inside each other")
    if isinstance(body, list):
        for item in body:
            if item is not None and not isinstance(item, dict):
                raise InputError(f"{quoted(item)}, in an array, is not a JSON object")
            yield from _unwrap(content._replace(body=item, kinds=(*content.kinds, "array")))
    elif not isinstance(body, dict):
        yield content
    elif is_connect(body):
        payload = payload_of(body)
        yield from _unwrap(_inside(content, "Connect", {"payload": payload}, payload, None))
    elif isinstance(body.get("specversion"), str) and {"id", "source", "type"} <= body.keys():
        yield from _unwrap(_inside(content, "CloudEvents", body, _data(body), body.get("time")))
    elif _is_debezium(body):
        if body["op"] in ("t", "m"):  # A truncation or a message holds no row.
            return
        deleted, time = body["op"] == "d", body["source"].get("ts_ms")
        row = _inside(content, "Debezium", body, body.get("before" if deleted else "after"), time)
        yield row._replace(deleted=deleted)
    else:
        is_deleted = body.get(DELETED) is True or body.get(DELETED) == "true"
        yield content._replace(deleted=True) if is_deleted else content


def _is_debezium(body: dict[str, Any]) -> bool:
    if not isinstance(body.get("source"), dict):
        return False
    if body.get("op") in ("t", "m"):
        return "connector" in body["source"]
    return body.get("op") in ("c", "u", "r", "d") and ("after" in body or "before" in body)


def _data(event: dict[str, Any]) -> object:
    if event.get("data_base64") is None:
        return event.get("data")
    try:
        return b64decode(event["data_base64"], validate=True)
    except (ValueError, TypeError):
        raise InputError("data_base64 is not base64") from None


def _inside(
    content: Content, kind: str, envelope: dict[str, Any], body: object, time: object
) -> Content:
    """The content one envelope further in. A body that is JSON inside a string is parsed."""
    if isinstance(body, bytes):
        body = body.decode(errors="replace")
    if isinstance(body, str) and body.lstrip().startswith(("{", "[")):
        with suppress(InputError):
            body = parse_json(body.encode(errors="replace"))
    return Content(body, (envelope, *content.outer), (*content.kinds, kind), (time, *content.times))
