"""A Slack message. Users' text goes only into plain text, which has no mentions or markup."""

import html

from floc_stream.alerting.sinks.base import Sink, suspect_lines, title_of
from floc_stream.alerting.update import Update


class Slack(Sink):
    def send(self, updates: list[Update]) -> None:
        for update in updates:
            incident = update.incident
            details = suspect_lines(incident) if incident.series_count > 1 else []
            link = {"type": "mrkdwn", "text": f"<{self.link(incident)}|Incident {incident.id}>"}
            blocks = [{"type": "section", "text": _plain(title_of(update))}]
            if details:
                blocks.append({"type": "section", "text": _plain("\n".join(details))})
            message = {
                "text": _escaped(title_of(update)),  # For notifications.
                "mrkdwn": False,
                "unfurl_links": False,
                "blocks": [*blocks, {"type": "context", "elements": [link]}],
            }
            self.endpoint.request("POST", message)


def _plain(text: str) -> dict[str, object]:
    return {"type": "plain_text", "text": _escaped(text)[:3000], "emoji": False}


def _escaped(text: str) -> str:
    return html.escape(text, quote=False)
