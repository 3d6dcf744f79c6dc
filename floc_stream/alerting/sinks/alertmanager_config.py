"""What an Alertmanager's own config means for our alerts.

Its /api/v2/status gives the config in the one layout that Alertmanager itself writes, with no
comments or anchors, so patterns are enough to read it.
"""

import re
from dataclasses import dataclass
from typing import Self

from floc_stream.settings import UNIT_SECONDS

# All in seconds.
_MARGIN = 5.0  # For the notification to be made, once Alertmanager looks at a group.
_LONGEST_WAIT = 900.0  # A route that waits longer is a digest, and should not delay every recovery.
_DEFAULTS = {"group_wait": 30.0, "group_interval": 300.0}
# Alerts that are equal in only these may well be of unrelated faults.
_BROAD_LABELS = {"alertname", "namespace", "cluster"}


@dataclass(frozen=True)
class AlertmanagerConfig:
    """The defaults are for a receiver that does not show its config."""

    least_firing: float = _MARGIN
    """Seconds. Alertmanager tells nobody of an alert that ended before it looked."""
    inhibits_by_name: bool = False
    """A rule takes alerts of one name for one fault, as those of kube-prometheus do."""

    @classmethod
    def parse(cls, text: str) -> Self:
        route = _section("route", text)
        # A new group is looked at after group_wait, and an existing one each group_interval.
        groupings = _lists("group_by", route)
        is_grouped = "\n  group_by:" not in route or any(each != {"..."} for each in groupings)
        waits = [_longest(key, route) for key in _DEFAULTS if is_grouped or key == "group_wait"]
        equals = _lists("equal", _section("inhibit_rules", text))
        return cls(
            min(max(waits), _LONGEST_WAIT) + _MARGIN,
            any("alertname" in each and each <= _BROAD_LABELS for each in equals),
        )


def _section(key: str, text: str) -> str:
    found = re.search(rf"^{key}:((?:\n[ -].*)*)", text, re.MULTILINE)
    return found[1] if found else ""


def _lists(key: str, section: str) -> list[set[str]]:
    found = re.findall(rf"^([ -]+){key}:((?:\n +- [^\s:]+$)*)", section, re.MULTILINE)
    return [set(re.findall(r"- ['\"]?([^\s'\"]+)", items)) for _, items in found]


def _longest(key: str, route: str) -> float:
    """The longest value of a duration in any route, as ours may take any of them."""
    texts = re.findall(rf"^[ -]+{key}: (\w+)$", route, re.MULTILINE)
    parts = (re.findall(r"(\d+)(ms|[smhdwy])", text) for text in texts)
    values = [sum(int(count) * UNIT_SECONDS[unit] for count, unit in each) for each in parts]
    return max(values if f"\n  {key}:" in route else [*values, _DEFAULTS[key]], default=0.0)
