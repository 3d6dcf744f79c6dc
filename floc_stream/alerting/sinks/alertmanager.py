"""Alertmanager's v2 API. Labels are an alert's identity, so what changes is an annotation."""

import re
from datetime import UTC, datetime, timedelta

from floc_stream.alerting.sinks.base import Sink, lines_of, short
from floc_stream.incidents.model import Incident

_LIFE = timedelta(minutes=4)  # A firing alert lapses unless it is sent again within this.


class Alertmanager(Sink):
    at_once = 100
    wants_details = True
    repeat_seconds = 30.0

    def send(self, incidents: list[Incident]) -> None:
        self.request("POST", list(map(self._alert, incidents)), "/api/v2/alerts")

    def _alert(self, incident: Incident) -> dict[str, object]:
        now = datetime.now(UTC)
        # A series' clock may be ahead of ours, and an alert cannot end before it starts.
        start = min(datetime.fromisoformat(incident.opened_at), now - timedelta(seconds=1))
        return {
            "labels": _labels(incident),
            "annotations": {
                "summary": _inert(short(incident.summary)),
                "description": _inert("\n".join(lines_of(incident))),
                "series_count": str(incident.series_count),
            },
            "startsAt": start.isoformat(),
            "endsAt": (now + _LIFE * (incident.status == "open")).isoformat(),
            "generatorURL": self.link(incident),
        }


def _labels(incident: Incident) -> dict[str, str]:
    labels = {"alertname": "FlocIncident", "incident": incident.id}
    for name, value in sorted(incident.opening_labels.items()):
        valid = re.sub(r"^(?=\d|$)|[^A-Za-z0-9_]", "_", name)
        while valid in labels or valid.startswith("__"):
            valid = f"label_{valid}"
        if value:
            labels[valid] = value
    return labels


def _inert(text: str) -> str:
    """Alertmanager's templates put annotations into Slack as they are, where < begins a mention."""
    return text.replace("<", "\N{SINGLE LEFT-POINTING ANGLE QUOTATION MARK}")
