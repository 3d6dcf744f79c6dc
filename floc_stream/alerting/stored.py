"""Encodes the records of the state topic, and decodes them from any format version."""

from typing import Any, TypeVar

import msgspec

from floc_stream.errors import FlocError
from floc_stream.incidents.budget import PageHistory
from floc_stream.incidents.clock import FleetClock
from floc_stream.incidents.departures import Departures
from floc_stream.incidents.event import read_event
from floc_stream.incidents.member import Change, Member, Worst
from floc_stream.incidents.scoring import WARNING, Movement, octaves_of
from floc_stream.incidents.state import IncidentState, Page, Series, Suspect

FORMAT_VERSION = 3
MARK, HISTORY, DEPARTURES = b"mark", b"history", b"departures"
INCIDENT, SERIES = b"incident/", b"series/"
"""The records' keys. An incident's id or a series' name follows the last two."""


class UnusableStateError(FlocError):
    """The stored state cannot be decoded, so the service stops instead of retrying."""


class Mark(msgspec.Struct):
    """How far the service has got."""

    clock: FleetClock = msgspec.field(default_factory=FleetClock)
    caught_up_at: float | None = None
    """When it had last read every event, by the wall clock. None until it first has."""
    topic_id: str = ""
    offsets: dict[int, int] = {}
    """The next offset to process in each partition of the events topic."""
    cursors: dict[str, int] = {}
    """Each sink's next offset in the incidents topic."""
    follow_ups_topic_id: str = ""
    follow_up_offsets: dict[int, int] = {}
    """The next offset to process in each partition of the follow-ups topic."""


Stored = TypeVar("Stored", Mark, PageHistory, Departures, IncidentState, Series)


def encode(state: Mark | PageHistory | Departures | IncidentState | Series) -> bytes:
    return msgspec.json.encode((FORMAT_VERSION, state))


def decode(stored: bytes, kind: type[Stored], topic: str) -> Stored:
    try:
        version, state = msgspec.json.decode(stored, type=tuple[int, msgspec.Raw])
        if version == FORMAT_VERSION:
            return msgspec.json.decode(state, type=kind)
        if version == 2:
            migrate = _FROM_VERSION_2.get(kind)
            return migrate(state) if migrate else msgspec.json.decode(state, type=kind)
        if version == 1:
            return _FROM_VERSION_1[kind](msgspec.json.decode(state))
        cause = f"has format version {version}. Run the newer release again"
    except (ValueError, LookupError, TypeError) as error:
        cause = f"was not written by floc-stream: {error}"
    raise UnusableStateError(f"the state in {topic} {cause}")


def _mark_from_version_1(old: dict[str, Any]) -> Mark:
    mark = msgspec.convert(old, Mark, str_keys=True)
    if old["now"]:
        mark.clock, mark.caught_up_at = (
            FleetClock(old["now"], old["published_at"]),
            old["published_at"],
        )
    return mark


def _series_from_version_1(old: list[Any]) -> Series:
    """In version 1 a series was in one incident, and its open events had no types or scores."""
    labels, incident, open_ids, is_down, heard = old
    series = msgspec.convert([labels, heard], Series)
    if incident:
        member = Member(incident, dict.fromkeys(open_ids, Change("down" if is_down else "change")))
        member.movement = Movement(heard, heard, is_warning=True)
        series.members = (member,)
    return series


def _incident_from_version_1(old: dict[str, Any]) -> IncidentState:
    """A version 1 incident has no score, so it is a warning, and its shown series are suspects."""
    incident = msgspec.convert(old, IncidentState)
    incident.strength, incident.warning_at = octaves_of(WARNING), incident.opened_at
    incident.last_onset = incident.onset
    events = [read_event(shown.text.encode(), 0.0) for shown in incident.events]
    changes = {event.key: event for event in reversed(events) if not event.ends}
    first = sorted(changes.values(), key=lambda event: (event.onset, event.key))
    incident.suspects = tuple(Suspect(e.key, WARNING, e.description()) for e in first)
    if first:
        incident.worst = Worst(incident.strength, None, first[0].description(), first[0].onset)
    if incident.told_status:  # Its alert keeps its labels, so that it neither pages again nor ends.
        labels = incident.opening_labels or {}
        incident.pages = (Page(1, "opened", None, labels, incident.active_at, incident.strength),)
    if incident.merged_into:
        incident.outcome = "merged"
    elif incident.resolved_at is not None:
        incident.outcome = "new_normal" if incident.open_series else "recovered"
        incident.left_changed = "not recovered"
        incident.told_status = incident.told_status or "passed_over"
    return _with_paged(incident)


def _series_from_version_2(stored: msgspec.Raw) -> Series:
    """In version 2 a member had the types of its open changes, and then its guesses at a level."""
    labels, heard, members, *rest = msgspec.json.decode(stored)
    members = [
        [incident, {identity: [kind] for identity, kind in open_events.items()}, movement, worst]
        for incident, open_events, movement, worst, *_ in members
    ]
    return msgspec.convert([labels, heard, members, *rest], Series)


def _incident_from_version_2(stored: msgspec.Raw) -> IncidentState:
    return _with_paged(msgspec.json.decode(stored, type=IncidentState))


def _with_paged(incident: IncidentState) -> IncidentState:
    """Earlier versions kept only the pages that still fire, and not when those were sent."""
    reached = {"critical": incident.critical_at, "warning": incident.warning_at}
    incident.paged = tuple(
        msgspec.structs.replace(page, at=reached.get(page.severity or "") or incident.opened_at)
        for page in incident.pages
    )
    return incident


_FROM_VERSION_2: dict[type, Any] = {
    Series: _series_from_version_2,
    IncidentState: _incident_from_version_2,
}
_FROM_VERSION_1: dict[type, Any] = {
    Mark: _mark_from_version_1,
    Series: _series_from_version_1,
    IncidentState: _incident_from_version_1,
}
