"""An incident's labels as Alertmanager has them."""

import re
from collections.abc import Mapping

from floc_stream.incidents.state import Page

ALERT_NAME = "FlocIncident"
COPY_NAME = "FlocIncidentCopy"
"""That of the copy of an alert which another incident's alert has muted by accident."""


def labels_of_alert(incident: str, page: Page) -> dict[str, str]:
    """The labels of a page's alert. The incident's own are renamed if invalid or already taken."""
    labels = {"alertname": ALERT_NAME, "incident": incident}
    if page.severity:
        labels["severity"] = page.severity
    if page.number > 1:
        labels["escalation"] = str(page.number - 1)
    return with_own_labels(labels, page.labels)


def with_own_labels(fixed: Mapping[str, str], own: Mapping[str, str]) -> dict[str, str]:
    labels = dict(fixed)
    for name, value in sorted(own.items()):
        valid = re.sub(r"^(?=\d|$)|[^A-Za-z0-9_]", "_", name)
        while valid in labels or valid.startswith("__"):
            valid = f"label_{valid}"
        if value:
            labels[valid] = without_mentions(value)
    return labels


def without_mentions(text: str) -> str:
    """Replace <, which begins a mention when Alertmanager's templates pass text to Slack."""
    return text.replace("<", "\N{SINGLE LEFT-POINTING ANGLE QUOTATION MARK}")
