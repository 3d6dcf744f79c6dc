"""Names for OTLP's series: `metric,attribute=a@service.name=b#digest`.

A series' identity includes its whole resource, which can run to kilobytes of command line. So a
name shows the part that people recognise, and ends in a digest of all of it. Where that leaves a
label cut or unclear, the key is a Series, which carries the labels whole.
"""

import json
from collections.abc import Callable
from hashlib import blake2b
from typing import Any, NamedTuple

from floc_stream.engine.naming import otlp_attributes, otlp_series
from floc_stream.engine.series import bounded_labels
from floc_stream.text import printable

_DESCRIPTIVE = ("telemetry.", "process.", "os.")
_ENDS_METRIC = frozenset(",@#")
_LONGEST_VALUE = 80
_LONGEST_PART = 300  # Three parts of four-byte characters stay within the limit on a name.


class Identity(NamedTuple):
    """A resource, narrowed in turn to a scope, a metric and a point's attributes."""

    digest: str
    labels: dict[str, str]
    shown: str
    """The part of a name that shows the attributes."""
    is_spelt_out: bool
    """Whether the name gives the metric and every label exactly."""
    metric: str = ""

    @classmethod
    def of_resource(cls, resource: Any) -> "Identity":
        attributes = _plain_attributes(resource.attributes)
        kept = [key for key in attributes if not key.startswith(_DESCRIPTIVE)]
        # The service comes first, so that it is never what gets cut.
        kept.sort(key=lambda key: not key.startswith("service."))
        labels = {key: _text(attributes[key]) for key in kept}
        shown = _show(labels, "@")
        return cls(_digest(attributes), labels, shown, otlp_attributes(shown) == labels)

    def in_scope(self, scope: Any) -> "Identity":
        attributes = _plain_attributes(scope.attributes)
        digest = _digest(self.digest, scope.name, scope.version, attributes)
        return Identity(digest, self.labels, self.shown, self.is_spelt_out)

    def of_metric(self, metric: Any, kind: str) -> "Identity":
        digest = _digest(self.digest, metric.name, metric.unit, kind)
        name = _cut(printable(metric.name), _LONGEST_PART)
        is_spelt_out = self.is_spelt_out and _ENDS_METRIC.isdisjoint(name)
        return Identity(digest, self.labels, self.shown, is_spelt_out, name)

    def keys(self, point: Any) -> Callable[[str], bytes]:
        """Gives the key of each of a point's series, from the ending of its name."""
        attributes = _plain_attributes(point.attributes)
        own = {key: _text(value) for key, value in attributes.items()}
        shown = _show(own, ",")
        name = f"{self.metric}{shown}{self.shown}#{_digest(self.digest, attributes)[:12]}".encode()
        if self.is_spelt_out and otlp_attributes(shown) == own:
            return lambda ending: name + ending.encode()
        labels = dict(bounded_labels((self.labels | own).items()))
        return lambda ending: otlp_series(name + ending.encode(), self.metric, labels, ending)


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


def _text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value)


def _show(labels: dict[str, str], lead: str) -> str:
    pairs = ",".join(f"{key}={_cut(value, _LONGEST_VALUE)}" for key, value in labels.items())
    return lead + _cut(printable(pairs), _LONGEST_PART) if pairs else ""


def _cut(text: str, length: int) -> str:
    return text if len(text) <= length else text[: length - 3] + "..."
