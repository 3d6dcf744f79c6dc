"""An Adaptive Card for Teams. Users' text goes only into text runs, which have no markup."""

from floc_stream.alerting.sinks.base import Sink, lines_of, title_of
from floc_stream.incidents.model import Incident


class Teams(Sink):
    def send(self, incidents: list[Incident]) -> None:
        for incident in incidents:
            details = lines_of(incident) if incident.series_count > 1 else []
            card = {
                "type": "AdaptiveCard",
                "version": "1.2",
                "body": [_run(title_of(incident), "bolder"), *map(_run, details)],
                "actions": [
                    {
                        "type": "Action.OpenUrl",
                        "title": f"Incident {incident.id}",
                        "url": self.link(incident),
                    }
                ],
            }
            attachment = {"contentType": "application/vnd.microsoft.card.adaptive", "content": card}
            self.request("POST", {"type": "message", "attachments": [attachment]})


def _run(text: str, weight: str = "default") -> dict[str, object]:
    return {
        "type": "RichTextBlock",
        "inlines": [{"type": "TextRun", "text": text, "weight": weight}],
    }
