"""Alertmanager's v2 API.

Labels are an alert's identity, so each page of an incident is an alert of its own, and what changes
is an annotation. An alert lapses unless it is sent again, and Alertmanager keeps none through a
restart, so all are repeated.
"""

import re
import time
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime

from pydantic import SecretStr

from floc_stream.alerting.sinks.base import Sink, short, suspect_lines
from floc_stream.alerting.update import Update
from floc_stream.incidents.state import Page

# All in seconds.
# How long an alert fires unless it is sent again. It is long, so that an outage of Kafka or of this
# service is not taken for a recovery.
_LIFETIME = 3600.0
_REPEAT = 30.0
# An alert fires for at least this long, since Alertmanager notifies nobody of one that ended before
# it looked.
_LEAST_FIRING = 5.0
# An ended alert is repeated for this long, in case a frozen copy's request to fire it comes late.
_RESOLVED_REPEATED = 600.0
_MARGIN = 2.0  # The Date header gives Alertmanager's clock only to the second.


@dataclass
class _Alerts:
    """The alerts of one incident: one set of labels for each of its pages."""

    labels: list[dict[str, str]]
    annotations: dict[str, str]
    link: str
    opened_at: float
    fires_until: float
    """They fire at least until then, by time.monotonic, even if the incident has resolved."""
    is_resolved: bool
    has_ended: bool = False
    """True once their end has been sent to Alertmanager."""


class Alertmanager(Sink):
    batch_size = 100
    wants_details = True

    def __init__(self, name: str, url: SecretStr, page_url: str) -> None:
        super().__init__(name, url, page_url)
        self._known: dict[str, _Alerts] = {}
        # Those of `_known` that have resolved, but must fire a little longer before they end.
        self._ending: dict[str, _Alerts] = {}
        self._repeat_at = 0.0
        self._clock_skew = 0.0  # How far Alertmanager's clock is ahead of ours.

    def resume(self, open_now: list[Update]) -> None:
        self._known = {update.incident.id: self._alerts_of(update, 0.0) for update in open_now}

    def send(self, updates: list[Update]) -> None:
        latest: dict[str, _Alerts] = {}
        paged = {update.incident.id for update in updates if update.news == "page"}
        for update in updates:
            identity = update.incident.id
            earlier = self._known[identity].fires_until if identity in self._known else 0.0
            latest[identity] = self._alerts_of(
                update, float("inf") if identity in paged else earlier
            )
        self._post(list(latest.values()))
        for identity, alerts in latest.items():
            alerts.fires_until = min(alerts.fires_until, time.monotonic() + _LEAST_FIRING)
            self._known[identity] = alerts
            self._ending.pop(identity, None)
            if alerts.is_resolved and not alerts.has_ended:
                self._ending[identity] = alerts

    def send_due(self, is_caught_up: bool) -> None:
        """End the alerts that have fired for long enough, and repeat all when that is due."""
        now = time.monotonic()
        self._post([alerts for alerts in self._ending.values() if alerts.fires_until <= now])
        self._ending = {id: alerts for id, alerts in self._ending.items() if not alerts.has_ended}
        if is_caught_up and now >= self._repeat_at:
            self._known = {
                identity: alerts
                for identity, alerts in self._known.items()
                if not alerts.has_ended or now < alerts.fires_until + _RESOLVED_REPEATED
            }
            self._post(list(self._known.values()))
            self._repeat_at = now + _REPEAT

    def settled_at(self) -> float:
        return max((alerts.fires_until + 1 for alerts in self._ending.values()), default=0.0)

    def _alerts_of(self, update: Update, fires_until: float) -> _Alerts:
        incident = update.incident
        annotations = {
            "summary": _without_mentions(short(incident.summary)),
            "description": _without_mentions("\n".join(suspect_lines(incident))),
            "series_count": str(incident.series_count),
            "score": f"{incident.score:g}",
        }
        if incident.outcome:
            annotations["outcome"] = incident.outcome
        labels = [_labels(incident.id, page) for page in update.pages]
        opened_at = datetime.fromisoformat(incident.opened_at).timestamp()
        is_resolved = incident.status == "resolved"
        return _Alerts(
            labels, annotations, self.link(incident), opened_at, fires_until, is_resolved
        )

    def _post(self, incidents: list[_Alerts]) -> None:
        """Send the alerts in batches, and note which of them that has ended."""
        for start in range(0, len(incidents), self.batch_size):
            some, now, assumed = (
                incidents[start : start + self.batch_size],
                time.monotonic(),
                self._clock_skew,
            )
            self._post_once(some, now)
            # The answer showed that the times sent were wrong by Alertmanager's clock.
            if abs(self._clock_skew - assumed) > _MARGIN:
                self._post_once(some, now)
            for alerts in some:
                if alerts.is_resolved and alerts.fires_until <= now and not alerts.has_ended:
                    alerts.has_ended, alerts.fires_until = True, now

    def _post_once(self, incidents: list[_Alerts], now: float) -> None:
        """Make one request, and learn Alertmanager's clock from the answer's Date header."""
        # An end that is even slightly ahead of Alertmanager's clock does not end an alert.
        just_past = time.time() + self._clock_skew - _MARGIN
        content = [
            {
                "labels": labels,
                "annotations": alerts.annotations,
                # A series' clock may be ahead too, and an alert cannot end before it starts.
                "startsAt": _text(max(min(alerts.opened_at, just_past - _MARGIN), 0.0)),
                "endsAt": _text(
                    just_past + _LIFETIME * (not alerts.is_resolved or now < alerts.fires_until)
                ),
                "generatorURL": alerts.link,
            }
            for alerts in incidents
            for labels in alerts.labels
        ]
        answer = self.request("POST", content, "/api/v2/alerts")
        with suppress(ValueError):
            self._clock_skew = (
                parsedate_to_datetime(answer.headers.get("Date", "")).timestamp() - time.time()
            )


def _labels(incident: str, page: Page) -> dict[str, str]:
    """The labels of a page's alert. The incident's own are renamed if invalid or already taken."""
    labels = {"alertname": "FlocIncident", "incident": incident}
    if page.severity:
        labels["severity"] = page.severity
    if page.number > 1:
        labels["escalation"] = str(page.number - 1)
    for name, value in sorted(page.labels.items()):
        valid = re.sub(r"^(?=\d|$)|[^A-Za-z0-9_]", "_", name)
        while valid in labels or valid.startswith("__"):
            valid = f"label_{valid}"
        if value:
            labels[valid] = _without_mentions(value)
    return labels


def _without_mentions(text: str) -> str:
    """Replace <, which begins a mention when Alertmanager's templates pass text to Slack."""
    return text.replace("<", "\N{SINGLE LEFT-POINTING ANGLE QUOTATION MARK}")


def _text(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat()
