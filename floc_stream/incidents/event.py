"""Change events and follow-ups as the tracker uses them. Times are epoch seconds."""

from datetime import UTC, datetime
from hashlib import sha256

import msgspec

from floc_stream.engine.events import rfc3339
from floc_stream.engine.follow_ups import FollowUp
from floc_stream.errors import InputError
from floc_stream.incidents.scoring import Severity

_SLACK_SECONDS, _SLACK_RECORDS, _MOST_SLACK_RECORDS = 60.0, 5, 15
_LONGEST_INTERVAL = 366 * 86400.0
_LONGEST_NAME, _LONGEST_TEXT = 200, 300  # Characters, in a description.
_LONGEST_KEY, _LONGEST_ID = 32_768, 200  # So that what is stored of a series fits in a record.


class Line(msgspec.Struct, gc=False):
    """A series' baseline after a change."""

    level: float | None = None


class Event(msgspec.Struct, gc=False):
    id: str
    key: str
    type: str
    timestamp: str
    index: int
    onset_timestamp: str | None = None
    onset_index: int | None = None
    size: float | None = None
    after: Line | None = None
    labels: dict[str, str] = {}
    summary: str = ""
    ends: str | None = None
    """The id of the earlier event that this one undoes."""
    eases: str | None = None
    """The id of the open change that this one stops or partly undoes."""
    score: float | None = None
    min_severity: Severity | None = None
    is_rate: bool = False
    is_young: bool = False
    basis: str = "history"
    context: dict[str, object] | None = None
    stated_interval: float | None = msgspec.field(default=None, name="interval")
    # Filled in by `read_event`.
    whole: bytes = b""
    """The event's JSON, as it was read."""
    time: float = 0.0
    onset: float = 0.0
    published: float = 0.0
    """When it was written to Kafka, by the wall clock."""

    @property
    def interval(self) -> float:
        """The series' usual seconds between records; 0 if the event does not show it."""
        interval = self.stated_interval or 0.0
        if not interval and self.onset_index is not None and self.index > self.onset_index:
            # An earlier release wrote the event.
            interval = (self.time - self.onset) / (self.index - self.onset_index)
        return min(max(interval, 0.0), _LONGEST_INTERVAL)

    @property
    def slack(self) -> float:
        """The uncertainty of the onset, in seconds.

        It grows with the delay in detection, but only up to a limit. A slow change's onset may be
        further off than that, but it would then match every incident of the last hours.
        """
        half_delay = min((self.time - self.onset) / 2, _MOST_SLACK_RECORDS * self.interval)
        return max(_SLACK_SECONDS, _SLACK_RECORDS * self.interval, half_delay)

    @property
    def most_group_size(self) -> int:
        """The most series that its change counts as one of, when it is scored alone; 0 for any.

        A series in context moves by chance less often, and less still if its peers or its load
        explain it. An outlier has been held against its whole group already.
        """
        if self.context is None or self.type == "noise":
            return 0
        return 1 if self.type == "outlier" else 5 if self.basis == "history" else 2

    def description(self) -> str:
        """Its summary, of a bounded length, and with the date that a summary may leave out."""
        before, name, change_text = (self.summary or f"{self.key}: {self.type}").partition(
            self.key or " "
        )
        before, change_text = before[:_LONGEST_TEXT], change_text[:_LONGEST_TEXT]
        if len(name) > _LONGEST_NAME:
            name = f"{name[:_LONGEST_NAME]}…"
        onset = _in_utc(self.onset_timestamp or self.timestamp)
        date, hour = onset.date().isoformat(), f"{onset:%H:%M}"
        if date not in change_text:
            change_text = change_text if hour in change_text else f"{change_text} at {hour}"
            change_text = change_text.replace(hour, f"{hour} UTC on {date}", 1)
        return before + name + change_text


class TimedFollowUp(msgspec.Struct, gc=False):
    """A follow-up, with the times that an Event has."""

    follow_up: FollowUp
    time: float
    published: float

    @property
    def key(self) -> str:
        return self.follow_up.key

    @property
    def id(self) -> str:
        """Its change's."""
        return self.follow_up.change


_decode = msgspec.json.Decoder(Event).decode
_decode_follow_up = msgspec.json.Decoder(FollowUp).decode


def read_event(text: bytes, published: float) -> Event:
    """Parse an event's JSON, and fill in its times. Raises an InputError if it is no event."""
    try:
        text.decode()  # The decoder does not check the fields that it skips.
        event = _decode(text)
        event.time = seconds_of(event.timestamp)
        event.onset = min(seconds_of(event.onset_timestamp or event.timestamp), event.time)
    except (ValueError, OverflowError, RecursionError) as error:
        raise InputError(f"not a change event: {error}") from None
    if len(event.key) > _LONGEST_KEY:
        raise InputError(f"not a change event: its key has over {_LONGEST_KEY:,} characters")
    event.id, event.type = _bounded(event.id), event.type[:_LONGEST_ID]
    event.ends, event.eases = (each and _bounded(each) for each in (event.ends, event.eases))
    event.whole, event.published = text, published
    return event


def read_follow_up(text: bytes, published: float) -> TimedFollowUp:
    """Parse a follow-up's JSON. Raises an InputError if it is none."""
    try:
        follow_up = _decode_follow_up(text)
        seconds_of(follow_up.latest.at)
        return TimedFollowUp(follow_up, seconds_of(follow_up.timestamp), published)
    except (ValueError, OverflowError, RecursionError) as error:
        raise InputError(f"not a follow-up: {error}") from None


def seconds_of(timestamp: str) -> float:
    return _in_utc(timestamp).timestamp()


def time_in_words(seconds: float) -> str:
    text = rfc3339(round(seconds * 1e6))
    return f"{text[11:16]} UTC on {text[:10]}"


def _bounded(identity: str) -> str:
    return identity if len(identity) <= _LONGEST_ID else sha256(identity.encode()).hexdigest()


def _in_utc(timestamp: str) -> datetime:
    moment = datetime.fromisoformat(timestamp)
    return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
