"""Names for OTLP's series: `metric,attribute=a@service.name=b#digest`.

A series' identity includes its whole resource, which can run to kilobytes of command line. So a
name shows the part that people recognise, and ends in a digest of all of it.
"""

import json
from hashlib import blake2b
from typing import Any

from floc_stream.text import printable

_DESCRIPTIVE = ("telemetry.", "process.", "os.")
_LONGEST_VALUE = 80
_LONGEST_PART = 300  # Three parts of four-byte characters stay within the limit on a name.


class Identity:
    """A resource, narrowed in turn to a scope, a metric and a point's attributes."""

    def __init__(self, digest: str, resource: str, metric: str = "") -> None:
        self._digest, self._resource, self._metric = digest, resource, metric

    @classmethod
    def of_resource(cls, resource: Any) -> "Identity":
        attributes = _plain_attributes(resource.attributes)
        shown = {k: v for k, v in attributes.items() if not k.startswith(_DESCRIPTIVE)}
        # The service comes first, so that it is never what gets cut.
        order = sorted(shown, key=lambda key: (not key.startswith("service."), key))
        return cls(_digest(attributes), _show({key: shown[key] for key in order}, "@"))

    def in_scope(self, scope: Any) -> "Identity":
        attributes = _plain_attributes(scope.attributes)
        digest = _digest(self._digest, scope.name, scope.version, attributes)
        return Identity(digest, self._resource)

    def of_metric(self, metric: Any, kind: str) -> "Identity":
        digest = _digest(self._digest, metric.name, metric.unit, kind)
        return Identity(digest, self._resource, _cut(printable(metric.name), _LONGEST_PART))

    def key(self, point: Any) -> bytes:
        attributes = _plain_attributes(point.attributes)
        digest = _digest(self._digest, attributes)[:12]
        return f"{self._metric}{_show(attributes, ',')}{self._resource}#{digest}".encode()


def _plain_attributes(attributes: Any) -> dict[str, Any]:
    plain = {attribute.key: _plain(attribute.value) for attribute in attributes}
    return {key: plain[key] for key in sorted(plain)}


def _plain(value: Any) -> Any:
    match value.WhichOneof("value"):
        case None:
            return None
        case "array_value":
            return [_plain(each) for each in value.array_value.values]
        case "kvlist_value":
            return {"map": _plain_attributes(value.kvlist_value.values)}
        case "bytes_value":
            return {"hex": value.bytes_value.hex()}
        case kind:
            return getattr(value, kind)


def _digest(*parts: object) -> str:
    return blake2b(json.dumps(parts).encode(), digest_size=16).hexdigest()


def _show(attributes: dict[str, Any], lead: str) -> str:
    pairs = ",".join(
        f"{key}={_cut(value if isinstance(value, str) else json.dumps(value), _LONGEST_VALUE)}"
        for key, value in attributes.items()
    )
    return lead + _cut(printable(pairs), _LONGEST_PART) if pairs else ""


def _cut(text: str, length: int) -> str:
    return text if len(text) <= length else text[: length - 3] + "..."
