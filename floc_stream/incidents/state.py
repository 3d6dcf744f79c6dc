"""What the tracker keeps of series and incidents. All of it can be stored as JSON.

Times are epoch seconds, by the series' own clocks.
"""

from typing import Literal

import msgspec

from floc_stream.incidents.labels import Label, is_own
from floc_stream.incidents.member import Member, Worst
from floc_stream.incidents.scoring import Severity, score_of

Outcome = Literal["recovered", "new_normal", "merged"]
Reason = Literal["opened", "reopened", "worse", "spreading"]


class Series(msgspec.Struct, array_like=True, gc=False):
    labels: tuple[Label, ...]
    """Its own, or else its name's parts."""
    heard: float = 0.0
    members: tuple[Member, ...] = ()
    """Its part in its latest incident comes last, after those in any that await its recovery."""
    has_left: bool = False
    """It fell silent as its like routinely do."""

    @property
    def incident(self) -> str:
        """The id of its latest; empty if it has had none."""
        return self.members[-1].incident if self.members else ""


class ShownEvent(msgspec.Struct, array_like=True, frozen=True, order=True, gc=False):
    onset: float
    key: str
    text: str
    """Its JSON."""
    id: str = ""
    weight: float = 0.0
    """When there is no room for all, the lightest is left out."""
    is_ending: bool = False


class Suspect(msgspec.Struct, frozen=True, gc=False):
    key: str
    score: float
    summary: str


class Page(msgspec.Struct, frozen=True, gc=False):
    """One occasion on which people were told of an incident, and the incident as it then stood."""

    number: int
    reason: Reason
    severity: Severity | None
    """None if a release that had no severities sent it."""
    labels: dict[str, str]
    time: float = 0.0
    """The latest onset so far,"""
    octaves: float = 0.0
    """and the worst change."""


class IncidentState(msgspec.Struct):
    """Its fields are replaced and never changed in place, so a shallow copy is a snapshot."""

    id: str
    opened_at: float
    onset: float
    slack: float
    """How far off the onset may be."""
    lead: tuple[Label, ...]
    """The labels of the series that opened it."""
    scope: tuple[Label, ...]
    """The labels that explain it, the most telling first."""
    shared: tuple[Label, ...]
    """The labels that all of its series have."""
    series_count: int = 0
    fleet_count: int = 0
    """The known series that have the scope's labels."""
    open_series: int = 0
    """Those of its series that have not recovered,"""
    down_series: int = 0
    """and those that are stuck or silent."""
    events: tuple[ShownEvent, ...] = ()
    suspects: tuple[Suspect, ...] = ()
    worst: Worst | None = None
    names: tuple[str, ...] = ()
    """Of the first series to join it, as far as there is room. Series forget old incidents."""

    last_onset: float = 0.0
    """Of any of its changes."""
    active_at: float = 0.0
    """The time of its latest event,"""
    published_at: float = 0.0
    """when that was written to Kafka,"""
    lag: float = 0.0
    """and how far it then was behind the fleet's clock."""
    hold: float = 0.0
    """Seconds after its latest event, for which it can still gain series."""

    strength: float = 0.0
    """Its score, in octaves."""
    warning_at: float | None = None
    critical_at: float | None = None

    resolved_at: float | None = None
    outcome: Outcome | None = None
    left_changed: str = ""
    """For a new normal, such as "pump-7/flow is still at 20"."""
    has_reopened: bool = False
    merged_into: str | None = None

    # Kept for `alert`, which alone sets them.
    opening_labels: dict[str, str] | None = None
    """Set when it is first published."""
    told_status: Literal["open", "resolved", "passed_over"] | None = None
    """What receivers were last told."""
    pages: tuple[Page, ...] = ()

    @property
    def status(self) -> Literal["open", "resolved"]:
        return "open" if self.resolved_at is None else "resolved"

    @property
    def score(self) -> float:
        return score_of(self.strength)

    @property
    def severity(self) -> Severity:
        if self.critical_at is not None:
            return "critical"
        return "info" if self.warning_at is None else "warning"

    def series_names(self) -> list[str]:
        """Those that it knows of, the likeliest causes first."""
        shown = [each.key for each in self.suspects] + [each.key for each in self.events]
        return list(dict.fromkeys([*shown, *self.names]))

    @property
    def labels(self) -> dict[str, str]:
        return dict(filter(is_own, self.shared))
