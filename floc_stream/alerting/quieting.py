"""What would stop an incident's pages, as text to copy: a silence now, and a rule for good."""

import math
import shlex
from collections.abc import Mapping

import msgspec

from floc_stream.alerting.alert_labels import ALERT_NAME, with_own_labels
from floc_stream.alerting.matchers import quoted
from floc_stream.incidents.state import IncidentState

# The address that `alert` was given is a secret, so the page cannot show it.
_AMTOOL = 'amtool silence add --alertmanager.url "${ALERTMANAGER_URL:-http://localhost:9093}"'


def silence_of_incident(incident: IncidentState) -> str:
    """Covers each page of this incident, and no other."""
    return _silence(incident, [f"incident={quoted(incident.merged_into or incident.id)}"])


def silence_of_labels(incident: IncidentState) -> str | None:
    """Covers every incident that has all of this one's labels. None if it has none."""
    fixed = dict.fromkeys(("alertname", "incident", "severity"), "")
    own = {n: v for n, v in with_own_labels(fixed, incident.labels).items() if n not in fixed}
    # A control character would act on the terminal into which the command is pasted.
    if not own or not "".join(own.values()).isprintable():
        return None
    matchers = [f"{name}={quoted(value)}" for name, value in own.items()]
    return _silence(incident, [f'alertname=~"{ALERT_NAME}.*"', *matchers])


def rule_for(scores: Mapping[str, float | None]) -> str:
    """A rule for a worker's config, under which these series need a change twice as large.

    `scores` has each one's highest score. A bar just above that would only delay the event, since a
    score goes on rising between follow-ups. If no score is known or high enough, they are ignored.
    """
    names = [msgspec.json.encode(name).decode().replace("\x7f", r"\u007f") for name in scores]
    match = names[0] if len(names) == 1 else "[\n" + "".join(f"  {n},\n" for n in names) + "]"
    highest = max((score for score in scores.values() if score is not None), default=100.0)
    twice = 100 - (100 - highest) / 2
    above = math.ceil(twice) if twice <= 95 else math.ceil(twice * 10) / 10
    setting = f"min-score = {above:g}" if above < 100 else "ignore = true"
    return f"[[rules]]\nmatch = {match}\n{setting}"


def _silence(incident: IncidentState, matchers: list[str]) -> str:
    words = ["--duration", "4h", "--comment", f"floc-stream incident {incident.id}", *matchers]
    return f"{_AMTOOL} {shlex.join(words)}"
