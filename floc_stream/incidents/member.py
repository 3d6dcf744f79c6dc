"""One series' part in one incident: its worst change, and the worker's verdict on its changes."""

import math

import msgspec

from floc_stream.engine.follow_ups import ChangeStatus, FollowUp, Latest
from floc_stream.incidents.event import Event, TimedFollowUp, seconds_of, time_in_words
from floc_stream.incidents.scoring import (
    CRITICAL,
    YOUNG_OCTAVES,
    YOUNG_SECONDS,
    Movement,
    octaves_of,
)
from floc_stream.text import number_text, told_apart

_MOST_CHANGES = 8
_LEVEL_TYPES = ("jump", "spike")  # The event types whose `size` is a move of the level.
# In state of format version 1, a change's type is only "down" or "change".
_DOWN_TYPES = ("silent", "stuck", "down")
_GRAVEST_FIRST = (*_DOWN_TYPES, "limit", "outlier", "jump", "kink", "change", "noise")
_STATES = {"silent": "silent", "stuck": "stuck", "noise": "at its new noise level"}
# A series whose change would be critical on its own is a warning in any group after so many holds.
_LONG_OUT_HOLDS = 6


class Worst(msgspec.Struct, array_like=True, gc=False):
    """A series' worst change in an incident."""

    octaves: float
    """How many doublings it lies above the ordinary. Unlike a score, this has no ceiling."""
    score: float | None
    description: str
    onset: float
    level_move: float = 0.0
    """The absolute size of a jump or a spike; 0 for other changes."""


class Change(msgspec.Struct, array_like=True, frozen=True, gc=False):
    type: str
    status: ChangeStatus = "open"
    is_followed: bool = False
    """A follow-up has come, so the worker will say how it ends. Else only an ending can."""
    is_growing: bool = False
    young_until: float = 0.0
    """Until this time it may be part of a young series' day; else 0."""
    latest: Latest | None = None
    heard_at: float = 0.0
    """The time of the follow-up or the ending that gave `latest`."""

    def octaves(self, score: float, time: float) -> float:
        """What a score at this time counts for in an incident."""
        is_young = self.young_until and time < self.young_until
        return max(octaves_of(score) - YOUNG_OCTAVES * bool(is_young), 0.0)


_NO_CHANGE = Change("", "recovered")


class Member(msgspec.Struct, array_like=True, gc=False):
    """What one series has done in the incident whose id is `incident`."""

    incident: str
    changes: dict[str, Change] = {}
    """By the event's id, oldest first. The dict is replaced, and never changed in place."""
    movement: Movement | None = None
    """The latest stretch of time for which the series was out of the ordinary."""
    worst: Worst | None = None
    active_at: float | None = None
    """The time of its latest event; None if an earlier release did not say."""
    charted: tuple[str, float] = ("", 0.0)
    """The id and the score of the change whose chart the incident shows."""

    @property
    def status(self) -> ChangeStatus:
        return self._leading.status

    @property
    def latest(self) -> Latest | None:
        return self._leading.latest

    @property
    def unrecovered(self) -> list[Change]:
        return [each for each in self.changes.values() if each.status != "recovered"]

    @property
    def is_down(self) -> bool:
        """True if the series is stuck or silent."""
        return any(each.type in _DOWN_TYPES for each in self.unrecovered)

    @property
    def is_undecided(self) -> bool:
        """True if the worker has yet to give its verdict on a change."""
        return any(each.is_followed and each.status == "open" for each in self.changes.values())

    @property
    def is_growing(self) -> bool:
        return any(each.is_growing for each in self.unrecovered)

    @property
    def _leading(self) -> Change:
        """The change that says most: the gravest that is not over, or else the last to end."""

        def rank(change: Change) -> tuple[bool, int]:
            return change.status != "open", (*_GRAVEST_FIRST, change.type).index(change.type)

        if unrecovered := self.unrecovered:
            return min(unrecovered, key=rank)
        return max(self.changes.values(), key=lambda each: each.heard_at, default=_NO_CHANGE)

    def begin(self, event: Event, hold: float) -> None:
        """Add a change. Unless it ends, it counts as moving for `hold` seconds."""
        if not self.unrecovered:
            self.changes = {}
        change = Change(event.type, young_until=(event.onset + YOUNG_SECONDS) * event.is_young)
        changes = self.changes | {event.id: change}
        if len(changes) > _MOST_CHANGES:
            del changes[min(changes, key=lambda each: changes[each].status == "open")]
        self.changes = changes
        self._note_movement(event, change, hold)
        self._note_worst(event)

    def end(self, ending: Event) -> None:
        """Apply the ending of one of its changes."""
        # A counter's kink gives its count, and not the rate that the follow-ups give.
        is_reading = not (ending.is_rate and ending.type == "kink")
        value = ending.after.level if ending.after and is_reading else None
        latest = Latest(ending.timestamp, value, None)
        self.changes = {
            # A spike that had become the new normal was the start of this change.
            identity: Change(
                each.type, "recovered", False, False, each.young_until, latest, ending.time
            )
            if identity == ending.ends or (each.type, each.status) == ("spike", "new_normal")
            else each
            for identity, each in self.changes.items()
        }
        if not self.unrecovered:
            self._stop_moving(ending.time)

    def follow(self, news: TimedFollowUp, hold: float) -> bool:
        """Apply a follow-up, and return whether it makes the series worse."""
        follow_up = news.follow_up
        known = self.changes[follow_up.change]
        if known.status == "recovered" and follow_up.status != "recovered":
            return False  # It was overtaken by the ending.
        change = Change(
            known.type,
            follow_up.status,
            True,
            follow_up.is_growing,
            known.young_until,
            follow_up.latest,
            news.time,
        )
        self.changes = self.changes | {follow_up.change: change}
        if not self.unrecovered:
            self._stop_moving(news.time)
        return self._note_score(news, change, hold)

    def takes_chart_of(self, follow_up: FollowUp) -> bool:
        """Whether to show this chart: that of the worst change, or of a lesser one that lasts."""
        identity, score = self.charted
        is_lasting = follow_up.status == "new_normal" or (
            follow_up.is_growing and self.changes[follow_up.change].type != "spike"
        )
        is_worse = (follow_up.score or 0) >= score
        is_over = self.changes.get(identity, _NO_CHANGE).status == "recovered"
        if follow_up.change == identity or is_worse or (is_lasting and is_over):
            self.charted = follow_up.change, follow_up.score or 0
        return self.charted[0] == follow_up.change

    def standing(self) -> str:
        """How the series stood when it was last heard of, such as "still silent at 10:00 …"."""
        change = self._leading
        if change.latest and change.status != "recovered" and change.type in _STATES:
            return f"still {_STATES[change.type]} at {time_in_words(change.heard_at)}"
        return standing_of(change.status, change.latest)

    def _stop_moving(self, time: float) -> None:
        if self.movement:
            self.movement.end = max(min(self.movement.end, time), self.movement.start)

    def _note_score(self, news: TimedFollowUp, change: Change, hold: float) -> bool:
        """Take a follow-up's score, and return whether that makes the series worse."""
        score, movement, worst = news.follow_up.score, self.movement, self.worst
        if score is None or movement is None or worst is None:
            return False
        # A change that is over has not lasted, however late that is told.
        time = news.time if change.status == "open" else movement.start
        octaves = change.octaves(score, time)
        is_long_out = (
            octaves >= octaves_of(CRITICAL) and time - movement.start >= _LONG_OUT_HOLDS * hold
        )
        if not (movement.rise_to(octaves, change.type) or is_long_out > movement.is_warning):
            return False
        movement.is_warning |= is_long_out
        if news.follow_up.status != "recovered":
            movement.end = max(movement.end, news.time + hold)
        self.worst = msgspec.structs.replace(
            worst,
            octaves=max(worst.octaves, octaves_of(score)),
            score=max(worst.score or 0.0, score),
        )
        return True

    def _note_movement(self, event: Event, change: Change, hold: float) -> None:
        """Extend the latest movement with this change, or begin another if that was over."""
        if self.movement is None or self.movement.end < event.onset:
            self.movement = Movement(event.onset, event.time)
        movement = self.movement
        movement.start = min(movement.start, event.onset)
        movement.end = max(movement.end, event.time + hold)
        sizes = filter(None, (movement.most_group_size, event.most_group_size))
        movement.most_group_size = min(sizes, default=0)
        if event.score is None:
            movement.is_warning = True
        else:
            movement.rise_to(change.octaves(event.score, event.time), change.type)

    def _note_worst(self, event: Event) -> None:
        """Keep the event as `worst` if it is at least as bad as the worst so far."""
        octaves = 1.0 if event.score is None else octaves_of(event.score)
        move = abs(event.size or 0.0) if event.type in _LEVEL_TYPES else 0.0
        worst = self.worst
        if worst and worst.level_move and move:
            # Scores stop at 100 and fall with each repeat, so two moves of the same series' level
            # are compared by their sizes.
            by_size = worst.octaves + math.log2(move) - math.log2(worst.level_move)
            octaves = max(by_size, octaves) if move > worst.level_move else by_size
            # A jump that confirms a spike describes the same move better.
            is_confirmed = event.type == "jump" and abs(event.onset - worst.onset) <= event.slack
            octaves = (
                max(octaves, worst.octaves)
                if is_confirmed and move > worst.level_move / 2
                else octaves
            )
        if worst and event.type == "limit":  # It says more than the change that has led to it.
            octaves = max(octaves, worst.octaves)
        if worst is None or octaves >= worst.octaves:
            scores = (event.score, worst.score if worst else None)
            score = max((each for each in scores if each is not None), default=None)
            self.worst = Worst(octaves, score, event.description(), event.onset, move)


def standing_of(status: ChangeStatus, latest: Latest | None) -> str:
    """A series' latest reading in words, with its time and what was expected."""
    if latest is None or latest.value is None:
        return "recovered" if status == "recovered" else "not known to have recovered"
    when = time_in_words(seconds_of(latest.at))
    if latest.expected is None:
        return f"at {number_text(latest.value, 6)} at {when}"
    value, expected = told_apart(latest.value, latest.expected)
    return f"at {value} at {when}, where {expected} was expected"
