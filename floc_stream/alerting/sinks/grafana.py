"""One Grafana annotation for each incident, which becomes a span when that resolves."""

import html
from datetime import datetime
from urllib.parse import urlencode

import msgspec
from pydantic import SecretStr

from floc_stream.alerting.sinks.base import DeliveryError, Sink, short
from floc_stream.incidents.model import Incident

_PATH = "/api/annotations"


class _Annotation(msgspec.Struct):
    id: int


class Grafana(Sink):
    wants_details = True

    def __init__(self, name: str, url: SecretStr, page: str, token: SecretStr | None) -> None:
        super().__init__(name, url, page)
        if token:
            self._headers["Authorization"] = f"Bearer {token.get_secret_value().strip()}"

    def send(self, incidents: list[Incident]) -> None:
        for incident in incidents:
            tag = f"incident:{incident.id}"
            link = f'<a href="{html.escape(self.link(incident))}">Open</a>'
            annotation = {
                "time": _milliseconds(incident.opened_at),
                "timeEnd": _milliseconds(incident.resolved_at or incident.opened_at),
                "tags": [
                    "floc-stream",
                    tag,
                    *(f"{k}:{v}"[:100] for k, v in incident.labels.items()),
                ][:8],
                "text": f"{html.escape(short(incident.summary))} {link}",
            }
            if known := self._find(tag):
                self.request("PATCH", annotation, f"{_PATH}/{known[0].id}")
            else:
                self.request("POST", annotation, _PATH)

    def _find(self, tag: str) -> list[_Annotation]:
        """Looking first makes a repeated delivery harmless."""
        answer = self.request("GET", None, _PATH, urlencode({"tags": tag, "limit": 1}))
        try:
            return msgspec.json.decode(answer, type=list[_Annotation])
        except msgspec.DecodeError:
            raise DeliveryError("its answer is not Grafana's") from None


def _milliseconds(timestamp: str) -> int:
    return round(datetime.fromisoformat(timestamp).timestamp() * 1000)
