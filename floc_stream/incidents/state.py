"""What the tracker keeps of series and incidents. All of it can be stored as JSON.

Times are epoch seconds, by the series' own clocks.
"""

from typing import Literal

import msgspec

from floc_stream.engine.follow_ups import ChangeStatus, Latest
from floc_stream.engine.series import Label
from floc_stream.incidents.labels import is_own
from floc_stream.incidents.member import Member, Worst
from floc_stream.incidents.scoring import Severity, score_of

Outcome = Literal["recovered", "new_normal", "merged"]
Reason = Literal["opened", "reopened", "worse", "spreading"]


class Series(msgspec.Struct, array_like=True, gc=False):
    """A series that has had an event."""

    labels: tuple[Label, ...]
    """Its own labels, or else those made from its name's parts."""
    heard: float = 0.0
    """When its latest event was published, by the wall clock."""
    members: tuple[Member, ...] = ()
    """Its part in each open incident, and last in its latest one."""
    has_left: bool = False
    """True if it fell silent as series of its group routinely do (departures.py)."""

    @property
    def incident(self) -> str:
        """The id of its latest incident; empty if it has had none."""
        return self.members[-1].incident if self.members else ""


class ShownEvent(msgspec.Struct, array_like=True, frozen=True, order=True, gc=False):
    """An event that an incident carries when it is published (shown.py)."""

    onset: float
    key: str
    text: str
    """Its JSON."""
    id: str = ""
    weight: float = 0.0
    """When there is no room for all, the lightest is left out."""
    is_ending: bool = False


class Suspect(msgspec.Struct, frozen=True, gc=False):
    """A series that may be the incident's cause, with its worst change (suspects.py)."""

    key: str
    score: float
    summary: str
    status: ChangeStatus | None = None
    """None if an earlier release did not say."""
    latest: Latest | None = None


class Page(msgspec.Struct, frozen=True, gc=False):
    """One notification of people about an incident, and how the incident stood at that time."""

    number: int
    reason: Reason
    severity: Severity | None
    """None if a release that had no severities sent it."""
    labels: dict[str, str]
    time: float = 0.0
    """The latest onset among the incident's changes."""
    octaves: float = 0.0
    """The octaves of the incident's worst change."""
    at: float = 0.0
    """The event time at which it paged."""


class IncidentState(msgspec.Struct):
    """One incident, as the tracker keeps it.

    Its fields are replaced and never changed in place, so a shallow copy is a snapshot.
    """

    id: str
    opened_at: float
    onset: float
    slack: float
    """How far off the onset may be."""
    lead: tuple[Label, ...]
    """The labels of the series that opened it. Its host is found from these."""
    scope: tuple[Label, ...]
    """The labels that explain it, the rarest first."""
    shared: tuple[Label, ...]
    """The labels that all of its series have."""
    series_count: int = 0
    fleet_count: int = 0
    """How many known series have the scope's labels."""
    open_series: int = 0
    """How many of its series have not recovered."""
    down_series: int = 0
    """How many of its series are stuck or silent."""
    undecided_series: int = 0
    """How many of its series await the worker's verdict,"""
    growing_series: int = 0
    """and how many of those are still getting worse."""
    charts: dict[str, str] = {}
    """The chart of each suspect's latest follow-up, as JSON."""
    events: tuple[ShownEvent, ...] = ()
    suspects: tuple[Suspect, ...] = ()
    worst: Worst | None = None
    names: tuple[str, ...] = ()
    """The keys of the first series to join it, as many as fit.

    They are kept here because a series drops its membership of old incidents.
    """

    last_onset: float = 0.0
    """The latest onset of any of its changes."""
    active_at: float = 0.0
    """The time of its latest event."""
    followed_at: float | None = None
    """The time of its latest follow-up."""
    published_at: float = 0.0
    """When its latest event was written to Kafka, by the wall clock."""
    lag: float = 0.0
    """Seconds by which its latest event was behind the fleet's clock, when it was published."""
    hold: float = 0.0
    """Seconds after its latest event, for which it can still gain series."""

    strength: float = 0.0
    """Its score, in octaves."""
    warning_at: float | None = None
    critical_at: float | None = None
    min_severity: Severity = "info"
    """The highest that a rule has set for any of its events."""
    paged: tuple[Page, ...] = ()
    """Each time that it has paged, by event time (paging.py)."""
    was_resolved: bool = False
    """It has reopened, and has not paged for that yet."""

    resolved_at: float | None = None
    outcome: Outcome | None = None
    left_changed: str = ""
    """If it ended in a new normal, what did not recover, in words."""
    came_back_at: float | None = None
    """When its last series recovered, if that was long after it had become the new normal."""
    has_reopened: bool = False
    merged_into: str | None = None

    # Kept for `alert`, which alone sets them.
    opening_labels: dict[str, str] | None = None
    """Its labels when it was first published; None until then."""
    told_status: Literal["open", "resolved", "passed_over"] | None = None
    """The status that receivers were last sent; None if they have been sent nothing.

    "passed_over" means that it resolved without ever being sent.
    """
    pages: tuple[Page, ...] = ()
    """The pages that were sent, and still fire. After a backlog, one stands for several."""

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
        """The keys of the series that it has kept, the likeliest causes first."""
        shown = [each.key for each in self.suspects] + [each.key for each in self.events]
        return list(dict.fromkeys([*shown, *self.names]))

    @property
    def labels(self) -> dict[str, str]:
        return dict(filter(is_own, self.shared))
