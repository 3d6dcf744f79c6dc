"""One Grafana annotation for each incident, which becomes a span when that resolves."""

import html
import json
import re
from datetime import datetime

import msgspec

from floc_stream.alerting.sinks.base import DeliveryError, Sink, title_of
from floc_stream.alerting.update import Update

_PATH = "/api/annotations"
_MOST_TAG_BYTES = 500  # Grafana's limit for an annotation's tags, as JSON.
_PREFERRED_LABELS = ("namespace", "pod", "service", "host", "instance", "node", "job", "cluster")


class _Annotation(msgspec.Struct):
    id: int


class Grafana(Sink):
    wants_details = True

    def send(self, updates: list[Update]) -> None:
        for update in updates:
            incident = update.incident
            tag = f"incident:{incident.id}"
            link = f'<a href="{html.escape(self.link(incident))}">Open</a>'
            annotation = {
                "time": _milliseconds(incident.opened_at),
                "timeEnd": _milliseconds(incident.resolved_at or incident.opened_at),
                "tags": _tags(
                    ["floc-stream", tag, f"severity:{incident.severity}"], incident.labels
                ),
                "text": f"{html.escape(title_of(update))} {link}",
            }
            if known := self._find(tag):
                self.request("PATCH", annotation, f"{_PATH}/{known[0].id}")
            else:
                self.request("POST", annotation, _PATH)

    def _find(self, tag: str) -> list[_Annotation]:
        """The annotation with this tag, if any. Updating it makes a repeated delivery harmless."""
        answer = self.request("GET", None, _PATH, {"tags": tag, "limit": "1"})
        try:
            return msgspec.json.decode(answer.body, type=list[_Annotation])
        except msgspec.DecodeError:
            raise DeliveryError("its answer is not Grafana's") from None


def _tags(chosen: list[str], labels: dict[str, str]) -> list[str]:
    """As many labels as fit: first those that dashboards filter by, and then the shortest."""
    tags = {name: f"{name}:{value}"[:100] for name, value in labels.items()}
    for name in sorted(
        tags, key=lambda name: (name not in _PREFERRED_LABELS, len(tags[name]), name)
    ):
        # Grafana's JSON encoder, Go's, escapes each of these three characters as six bytes.
        text = re.sub("[<>&]", "\\\\u0000", json.dumps([*chosen, tags[name]]))
        if len(text) <= _MOST_TAG_BYTES:
            chosen = [*chosen, tags[name]]
    return chosen


def _milliseconds(timestamp: str) -> int:
    return round(datetime.fromisoformat(timestamp).timestamp() * 1000)
