"""Alertmanager's v2 API.

Labels are an alert's identity, so each page of an incident is an alert of its own, and what changes
is an annotation. An alert lapses unless it is sent again, and Alertmanager keeps none through a
restart, so all are repeated.

Under kube-prometheus' stock config, a critical alert mutes the warnings of the same name and
namespace. Users route on our one name, so it stays, and an alert that is muted in this way gets a
copy under another.
"""

import logging
import time
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from math import inf
from typing import Any

import msgspec
from pydantic import SecretStr

from floc_stream.alerting.alert_labels import (
    ALERT_NAME,
    COPY_NAME,
    labels_of_alert,
    without_mentions,
)
from floc_stream.alerting.sinks.alertmanager_config import AlertmanagerConfig
from floc_stream.alerting.sinks.base import DeliveryError, Sink, short, suspect_lines
from floc_stream.alerting.update import Update

log = logging.getLogger(__name__)

# All in seconds.
# How long an alert fires unless it is sent again. It is long, so that an outage of Kafka or of this
# service is not taken for a recovery.
_LIFETIME = 3600.0
_REPEAT = 30.0
_CONFIG_AGE = 60.0  # Alertmanager's config is read again when it is needed and older than this.
_INHIBITING = 1.0  # The time that Alertmanager is given to apply its inhibit rules to a new alert.
# An ended alert is repeated for this long, in case a frozen copy's request to fire it comes late.
_RESOLVED_REPEATED = 600.0
_MARGIN = 2.0  # The Date header gives Alertmanager's clock only to the second.


class _Held(msgspec.Struct):
    """An alert that Alertmanager holds."""

    fingerprint: str
    labels: dict[str, str]
    status: dict[str, Any]

    def is_muted_only_by(self, fingerprints: set[str]) -> bool:
        inhibitors = set(self.status.get("inhibitedBy") or ())
        return bool(inhibitors) and inhibitors <= fingerprints and not self.status.get("silencedBy")


@dataclass
class _Alerts:
    """The alerts of one incident: one set of labels for each of its pages."""

    labels: list[dict[str, str]]
    annotations: dict[str, str]
    link: str
    opened_at: float
    paged_at: float
    """When the last of them was first sent, by time.monotonic."""
    is_resolved: bool
    copies: list[dict[str, str]]
    """The labels of the copies of those that were muted by accident."""
    ended_at: float | None = None
    """When their end was sent to Alertmanager."""


class Alertmanager(Sink):
    batch_size = 100
    wants_details = True
    most_answer_bytes = 32 << 20  # It may list the alerts of a storm.

    def __init__(self, name: str, url: SecretStr, page_url: str) -> None:
        super().__init__(name, url, page_url)
        self._known: dict[str, _Alerts] = {}
        # Those of `_known` that have resolved, but must fire a little longer before they end.
        self._ending: dict[str, _Alerts] = {}
        self._repeat_at = 0.0
        self._clock_skew = 0.0  # How far Alertmanager's clock is ahead of ours.
        self._config, self._config_read_at = AlertmanagerConfig(), -inf
        self._find_muted_at, self._may_have_copies, self._has_warned = inf, False, False

    def resume(self, open_now: list[Update]) -> None:
        self._known = {update.incident.id: self._alerts_of(update, -inf) for update in open_now}
        self._may_have_copies = bool(open_now)

    def send(self, updates: list[Update]) -> None:
        if self._may_have_copies:  # They must be known before their incident resolves.
            self._find_muted()
        latest: dict[str, _Alerts] = {}
        paged = {update.incident.id for update in updates if update.news == "page"}
        for update in updates:
            identity = update.incident.id
            earlier = self._known[identity].paged_at if identity in self._known else -inf
            latest[identity] = self._alerts_of(update, inf if identity in paged else earlier)
        if any(alerts.is_resolved for alerts in latest.values()):
            self._read_config()
        self._post(list(latest.values()))
        for identity, alerts in latest.items():
            alerts.paged_at = min(alerts.paged_at, time.monotonic())
            self._known[identity] = alerts
            self._ending.pop(identity, None)
            if alerts.is_resolved and alerts.ended_at is None:
                self._ending[identity] = alerts
        if paged:
            self._find_muted_at = min(self._find_muted_at, time.monotonic() + _INHIBITING)

    def send_due(self, is_caught_up: bool) -> None:
        """End the alerts that have fired for long enough, and repeat all when that is due."""
        now = time.monotonic()
        self._post([alerts for alerts in self._ending.values() if not self._fires(alerts, now)])
        self._ending = {id: each for id, each in self._ending.items() if each.ended_at is None}
        if now >= self._find_muted_at:
            self._post(self._find_muted())
            self._find_muted_at = inf
        if is_caught_up and now >= self._repeat_at:
            self._known = {
                identity: alerts
                for identity, alerts in self._known.items()
                if alerts.ended_at is None or now < alerts.ended_at + _RESOLVED_REPEATED
            }
            self._post(list(self._known.values()))
            self._repeat_at, self._find_muted_at = now + _REPEAT, now + _INHIBITING

    def settled_at(self) -> float:
        last = max((alerts.paged_at for alerts in self._ending.values()), default=-inf)
        return last + self._config.least_firing + 1

    def _fires(self, alerts: _Alerts, now: float) -> bool:
        """Those of a resolved incident fire until Alertmanager must have looked at them."""
        is_new = alerts.ended_at is None and now < alerts.paged_at + self._config.least_firing
        return not alerts.is_resolved or is_new

    def _read_config(self) -> None:
        """A proxy may allow only the posting of alerts, so a failure is no failure to deliver."""
        if time.monotonic() > self._config_read_at + _CONFIG_AGE:
            self._config_read_at = time.monotonic()
            with suppress(DeliveryError, ValueError, LookupError, TypeError):
                status = msgspec.json.decode(self.request("GET", None, "/api/v2/status").body)
                self._config = AlertmanagerConfig.parse(status["config"]["original"])

    def _find_muted(self) -> list[_Alerts]:
        """Give a copy to each alert that another incident's mutes. Returns the changed ones.

        It also takes over the copies that an earlier process has made.
        """
        firing = {id: alerts for id, alerts in self._known.items() if alerts.ended_at is None}
        severities = {alerts.labels[-1].get("severity") for alerts in firing.values()}
        if len(severities) < 2 and not self._may_have_copies:
            return []
        self._read_config()
        held = self._held() if self._config.inhibits_by_name else []
        self._may_have_copies, changed = False, []
        ours = {each.fingerprint for each in held}
        for each in held:
            if (alerts := firing.get(each.labels.get("incident", ""))) is None:
                continue
            # An incident's earlier page is rightly muted by its own later one.
            is_accident = each.labels == alerts.labels[-1] and each.is_muted_only_by(ours)
            copy = each.labels | {"alertname": COPY_NAME}
            if (is_accident or each.labels == copy) and copy not in alerts.copies:
                alerts.copies.append(copy)
                changed.append(alerts)
        if changed and not self._has_warned:
            self._has_warned = True
            log.warning(
                "%s lets one incident mute another, whose alert is sent again as %s. "
                "Add incident to `equal` in its inhibit rules",
                self.name,
                COPY_NAME,
            )
        return changed

    def _held(self) -> list[_Held]:
        """Our alerts that Alertmanager holds."""
        wanted = {"filter": f'alertname=~"{ALERT_NAME}|{COPY_NAME}"'}
        with suppress(DeliveryError, msgspec.DecodeError):
            answer = self.request("GET", None, "/api/v2/alerts", wanted)
            return msgspec.json.decode(answer.body, type=list[_Held])
        return []

    def _alerts_of(self, update: Update, paged_at: float) -> _Alerts:
        incident = update.incident
        annotations = {
            "summary": without_mentions(short(incident.summary)),
            "description": without_mentions("\n".join(suspect_lines(incident))),
            "series_count": str(incident.series_count),
            "score": f"{incident.score:g}",
        }
        if incident.outcome:
            annotations["outcome"] = incident.outcome
        labels = [labels_of_alert(incident.id, page) for page in update.pages]
        opened_at = datetime.fromisoformat(incident.opened_at).timestamp()
        is_resolved = incident.status == "resolved"
        earlier = self._known.get(incident.id)
        copies = earlier.copies if earlier and earlier.ended_at is None else []
        link = self.link(incident)
        return _Alerts(labels, annotations, link, opened_at, paged_at, is_resolved, copies)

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
                if alerts.ended_at is None and not self._fires(alerts, now):
                    alerts.ended_at = now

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
                "endsAt": _text(just_past + _LIFETIME * self._fires(alerts, now)),
                "generatorURL": alerts.link,
            }
            for alerts in incidents
            for labels in (*alerts.labels, *alerts.copies)
        ]
        answer = self.request("POST", content, "/api/v2/alerts")
        with suppress(ValueError):
            self._clock_skew = (
                parsedate_to_datetime(answer.headers.get("Date", "")).timestamp() - time.time()
            )


def _text(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat()
