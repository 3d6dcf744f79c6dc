"""Receivers that are sent one POST for each update: plain JSON, Slack and Teams."""

import html
import re
from urllib.parse import urlsplit

import msgspec
from pydantic import SecretStr

from floc_stream.alerting.sinks.base import DeliveryError, Sink, suspect_lines, title_of
from floc_stream.alerting.update import Update

_FORMAT_BY_HOST = {
    ".slack.com": "slack",
    ".webhook.office.com": "teams",
    ".logic.azure.com": "teams",
    ".powerplatform.com": "teams",
}


def webhook_for(url: SecretStr, form: str) -> type[Sink]:
    """The sink for a --webhook-format. With auto, the URL's host decides."""
    if form == "auto":
        host = urlsplit(url.get_secret_value()).hostname or ""
        form = next((name for end, name in _FORMAT_BY_HOST.items() if host.endswith(end)), "json")
    sinks: dict[str, type[Sink]] = {"json": Webhook, "slack": Slack, "teams": Teams}
    return sinks[form]


class Webhook(Sink):
    """Posts the incident as JSON, each time that it changes."""

    wants_details = True

    def send(self, updates: list[Update]) -> None:
        for update in updates:
            # An update that an earlier release has published has no address.
            url = self.link(update.incident)
            self.request("POST", msgspec.structs.replace(update.incident, url=url))


class Slack(Sink):
    """Users' text goes only into plain text, which has no mentions or markup."""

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
            self.request("POST", message)


def _plain(text: str) -> dict[str, object]:
    return {"type": "plain_text", "text": _escaped(text)[:3000], "emoji": False}


def _escaped(text: str) -> str:
    return html.escape(text, quote=False)


class Teams(Sink):
    """Posts an Adaptive Card. Users' text goes only into text runs, which have no markup."""

    def send(self, updates: list[Update]) -> None:
        for update in updates:
            incident = update.incident
            details = suspect_lines(incident) if incident.series_count > 1 else []
            card = {
                "$schema": "http://adaptivecards.io/schemas/adaptive-card.json",
                "type": "AdaptiveCard",
                "version": "1.2",
                "body": [_text_run(title_of(update), "bolder"), *map(_text_run, details)],
                "actions": [
                    {
                        "type": "Action.OpenUrl",
                        "title": f"Incident {incident.id}",
                        "url": self.link(incident),
                    }
                ],
            }
            attachment = {
                "contentType": "application/vnd.microsoft.card.adaptive",
                "contentUrl": None,
                "content": card,
            }
            answer = self.request("POST", {"type": "message", "attachments": [attachment]})
            _check_teams_answer(answer.body)


def _check_teams_answer(answer: bytes) -> None:
    """The older connectors answer 200 to everything, and name the real status in the text."""
    if found := re.search(rb"HTTP error (\d{3})", answer):
        raise DeliveryError.of_status(int(found[1]))
    if b"delivery failed" in answer:
        raise DeliveryError("Teams says that the delivery failed")


def _text_run(text: str, weight: str = "default") -> dict[str, object]:
    return {
        "type": "RichTextBlock",
        "inlines": [{"type": "TextRun", "text": text, "weight": weight}],
    }
