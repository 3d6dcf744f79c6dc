"""An Adaptive Card for Teams. Users' text goes only into text runs, which have no markup."""

import re

from floc_stream.alerting.sinks.base import Sink, suspect_lines, title_of
from floc_stream.alerting.sinks.http import DeliveryError, error_of_status
from floc_stream.alerting.update import Update


class Teams(Sink):
    def send(self, updates: list[Update]) -> None:
        for update in updates:
            incident = update.incident
            details = suspect_lines(incident) if incident.series_count > 1 else []
            card = {
                "type": "AdaptiveCard",
                "version": "1.2",
                "body": [_run(title_of(update), "bolder"), *map(_run, details)],
                "actions": [
                    {
                        "type": "Action.OpenUrl",
                        "title": f"Incident {incident.id}",
                        "url": self.link(incident),
                    }
                ],
            }
            attachment = {"contentType": "application/vnd.microsoft.card.adaptive", "content": card}
            answer = self.endpoint.request("POST", {"type": "message", "attachments": [attachment]})
            _check(answer.body)


def _check(answer: bytes) -> None:
    """The older connectors answer 200 to everything, and name the real status in the text."""
    if found := re.search(rb"HTTP error (\d{3})", answer):
        raise error_of_status(int(found[1]))
    if b"delivery failed" in answer:
        raise DeliveryError("Teams says that the delivery failed")


def _run(text: str, weight: str = "default") -> dict[str, object]:
    return {
        "type": "RichTextBlock",
        "inlines": [{"type": "TextRun", "text": text, "weight": weight}],
    }
