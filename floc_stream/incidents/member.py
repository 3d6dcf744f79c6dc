"""One series' part in one incident: its worst change, and whether it has recovered."""

import math

import msgspec

from floc_stream.incidents.event import Event
from floc_stream.incidents.scoring import Movement, octaves_of
from floc_stream.text import number_text

_MOST_OPEN_EVENTS = 8
_OF_LEVEL = ("jump", "spike")  # The types whose size is a move of the level.
_MOVING = (*_OF_LEVEL, "kink")  # Those that are over once the level is back.
_RECOVERED = 0.35  # A level is back when no more than this share of its jumps is left.
_STILL = {
    "kink": "still on its new slope",
    "noise": "still at its new noise level",
    "stuck": "still stuck",
    "silent": "still silent",
    "down": "still stuck or silent",
}


class Worst(msgspec.Struct, array_like=True, gc=False):
    """A series' worst change in an incident."""

    octaves: float
    """How many doublings it lies above the ordinary. Unlike a score, this has no ceiling."""
    score: float | None
    description: str
    onset: float
    level_move: float = 0.0
    """Its size, if it moved the level."""


class Member(msgspec.Struct, array_like=True, gc=False):
    incident: str
    open_events: dict[str, str] = {}
    """The id and the type of each of its events that nothing has ended.

    An older release knew the type only as "down" or "change".
    """
    movement: Movement | None = None
    """The latest."""
    worst: Worst | None = None
    level: float | None = None
    """Where the series' latest event left it."""
    offset: float = 0.0
    """The sum of the series' jumps since its first open one in this incident,"""
    largest_offset: float = 0.0
    """and the furthest that this incident's own jumps took it."""
    origin: float | None = None
    """The level before its first open change,"""
    farthest: float = 0.0
    """and how far from that any of its events has shown it."""

    @property
    def is_down(self) -> bool:
        """A series that is stuck or silent has found no new normal."""
        return not {"stuck", "silent", "down"}.isdisjoint(self.open_events.values())

    @property
    def is_back(self) -> bool:
        """True if only moves of the level are open, and the level was last seen where it began."""
        if self.origin is None or self.level is None or not self.farthest:
            return False
        is_at_origin = abs(self.level - self.origin) <= _RECOVERED * self.farthest
        return is_at_origin and set(self.open_events.values()) <= set(_MOVING)

    def begin(self, event: Event, hold: float) -> None:
        """Add a change. Unless it ends, it counts as moving for `hold` seconds."""
        if not self.open_events:
            self.origin, self.farthest = event.before.level if event.before else None, 0.0
        self.open_events[event.id] = event.type
        if len(self.open_events) > _MOST_OPEN_EVENTS:
            del self.open_events[next(iter(self.open_events))]
        self._note_level(event)
        if event.type == "jump" and event.size:
            self.offset += event.size
            self.largest_offset = max(self.largest_offset, self.offset, key=abs)
        self._note_movement(event, hold)
        self._note_worst(event)

    def is_on_the_way_back(self, event: Event) -> bool:
        """A level can come back in several steps, and then no one of them ends the first jump."""
        if self._is_at_origin(event):
            return True
        if event.type not in _OF_LEVEL or not event.size or not self.offset:
            return False
        return -_RECOVERED < (self.offset + event.size) / self.offset < 1

    def follow(self, event: Event) -> bool:
        """Note an event that is not one of its own changes. Returns whether that ended any."""
        before = len(self.open_events)
        # A spike that begins may be only a dip in the fault.
        is_back = self._is_at_origin(event) and bool(event.type == "jump" or event.ends)
        self._note_level(event)
        self.open_events.pop(event.ends or "", None)
        if event.type == "jump" and event.size and self.offset:
            self.offset += event.size
            is_back |= abs(self.offset) <= _RECOVERED * abs(self.largest_offset)
        if is_back:
            still_open = self.open_events.items()
            self.open_events = {id: kind for id, kind in still_open if kind not in _MOVING}
        if "jump" not in self.open_events.values():
            self.offset = self.largest_offset = 0.0
        if self.movement and before and not self.open_events:
            self.movement.end = max(event.time, self.movement.start)
        return len(self.open_events) < before

    def state_text(self) -> str:
        """Of a series that has not recovered, such as "still at 20"."""
        kinds = self.open_events.values()
        if (
            "silent" not in kinds
            and self.level is not None
            and not set(kinds).isdisjoint(_OF_LEVEL)
        ):
            return f"still at {number_text(self.level, 4 if abs(self.level) >= 1000 else 3)}"
        return _STILL.get("silent" if "silent" in kinds else [*kinds][-1], "still changed")

    def _note_level(self, event: Event) -> None:
        if event.type in _OF_LEVEL and event.after:
            self.level = event.after.level
            if self.origin is not None and self.level is not None:
                self.farthest = max(self.farthest, abs(self.level - self.origin))

    def _is_at_origin(self, event: Event) -> bool:
        """True if the event moves the level back to where it was, as when a ramp ends in a fall."""
        if event.type not in _OF_LEVEL or set(self.open_events.values()).isdisjoint(_MOVING):
            return False
        before, after = (line.level if line else None for line in (event.before, event.after))
        if self.origin is None or before is None or after is None:
            return False
        left, had_left = abs(after - self.origin), abs(before - self.origin)
        return left < had_left and left <= _RECOVERED * min(had_left, self.farthest or had_left)

    def _note_movement(self, event: Event, hold: float) -> None:
        if self.movement is None or self.movement.end < event.onset:
            self.movement = Movement(event.onset, event.time)
        movement = self.movement
        movement.start = min(movement.start, event.onset)
        movement.end = max(movement.end, event.time + hold)
        if event.score is None:
            movement.is_unscored = True
        else:
            movement.octaves = max(movement.octaves, octaves_of(event.score))

    def _note_worst(self, event: Event) -> None:
        octaves = 1.0 if event.score is None else octaves_of(event.score)
        move = abs(event.size or 0.0) if event.type in _OF_LEVEL else 0.0
        worst = self.worst
        if worst and worst.level_move and move:
            # Scores stop at 100, and fall with each repeat. Two moves of one level compare exactly.
            by_size = worst.octaves + math.log2(move) - math.log2(worst.level_move)
            octaves = max(by_size, octaves) if move > worst.level_move else by_size
            # A jump that confirms a spike describes the same move better.
            is_confirmed = event.type == "jump" and abs(event.onset - worst.onset) <= event.slack
            octaves = (
                max(octaves, worst.octaves)
                if is_confirmed and move > worst.level_move / 2
                else octaves
            )
        if worst is None or octaves >= worst.octaves:
            scores = (event.score, worst.score if worst else None)
            score = max((each for each in scores if each is not None), default=None)
            self.worst = Worst(octaves, score, event.description(), event.onset, move)
