"""One series' part in one incident: its worst change, and whether it has recovered."""

import math

import msgspec

from floc_stream.incidents.event import Event
from floc_stream.incidents.scoring import Movement, octaves_of
from floc_stream.text import number_text

_MOST_OPEN_EVENTS = 8
_LEVEL_TYPES = ("jump", "spike")  # The event types whose `size` is a move of the level.
_REVERSIBLE_TYPES = (*_LEVEL_TYPES, "kink")  # The event types that are over once the level is back.
_RECOVERED_SHARE = 0.35  # A level is back when no more than this share of its jumps is left.
_STATE_TEXTS = {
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
    """The absolute size of a jump or a spike; 0 for other changes."""


class Member(msgspec.Struct, array_like=True, gc=False):
    """What one series has done in the incident whose id is `incident`."""

    incident: str
    open_events: dict[str, str] = {}
    """The type of each of its changes that nothing has ended, by the event's id.

    In state of format version 1, the type is only "down" or "change".
    """
    movement: Movement | None = None
    """The latest stretch of time for which the series was out of the ordinary."""
    worst: Worst | None = None
    level: float | None = None
    """The series' level after its latest jump or spike."""
    offset: float = 0.0
    """The sum of the series' jumps since its first open one in this incident."""
    largest_offset: float = 0.0
    """The furthest from 0 that this incident's own jumps took `offset`."""
    origin: float | None = None
    """The level before its first open change."""
    farthest: float = 0.0
    """The greatest distance from `origin` that any of its events has shown."""

    @property
    def is_down(self) -> bool:
        """True if the series is stuck or silent, and so has found no new normal."""
        return not {"stuck", "silent", "down"}.isdisjoint(self.open_events.values())

    @property
    def is_back(self) -> bool:
        """True if only moves of the level are open, and the level was last seen where it began."""
        if self.origin is None or self.level is None or not self.farthest:
            return False
        is_at_origin = abs(self.level - self.origin) <= _RECOVERED_SHARE * self.farthest
        return is_at_origin and set(self.open_events.values()) <= set(_REVERSIBLE_TYPES)

    def begin(self, event: Event, hold: float) -> None:
        """Add a change. Unless it ends, it counts as moving for `hold` seconds."""
        # One return can give two events: a spike's end, and then a rise from the forecast, which
        # had followed the fault. The second keeps the origin, and is never the worst change.
        is_return = not self.open_events and self._is_at_origin(event)
        if not self.open_events and not is_return:
            self.origin, self.farthest = event.before.level if event.before else None, 0.0
        self.open_events[event.id] = event.type
        if len(self.open_events) > _MOST_OPEN_EVENTS:
            del self.open_events[next(iter(self.open_events))]
        self._note_level(event)
        if event.type == "jump" and event.size:
            self.offset += event.size
            self.largest_offset = max(self.largest_offset, self.offset, key=abs)
        self._note_movement(event, hold)
        if not is_return:
            self._note_worst(event)

    def is_on_the_way_back(self, event: Event) -> bool:
        """True if the event takes the level towards where it began, and so is a recovery.

        A level can come back in several steps, none of which names the first jump in `ends`.
        """
        if self._is_at_origin(event):
            return True
        if event.type not in _LEVEL_TYPES or not event.size or not self.offset:
            return False
        return -_RECOVERED_SHARE < (self.offset + event.size) / self.offset < 1

    def follow(self, event: Event) -> bool:
        """Apply a recovery, or a change of another incident. Returns whether any change closed."""
        before = len(self.open_events)
        # The start of a spike is no recovery, since it may be only a brief dip in the fault.
        is_back = self._is_at_origin(event) and bool(event.type == "jump" or event.ends)
        self._note_level(event)
        self.open_events.pop(event.ends or "", None)
        if event.type == "jump" and event.size and self.offset:
            self.offset += event.size
            is_back |= abs(self.offset) <= _RECOVERED_SHARE * abs(self.largest_offset)
        if is_back:
            still_open = self.open_events.items()
            self.open_events = {
                id: kind for id, kind in still_open if kind not in _REVERSIBLE_TYPES
            }
        if "jump" not in self.open_events.values():
            self.offset = self.largest_offset = 0.0
        if self.movement and before and not self.open_events:
            self.movement.end = max(event.time, self.movement.start)
        return len(self.open_events) < before

    def state_text(self) -> str:
        """Describe a series that has not recovered, such as "still at 20"."""
        kinds = self.open_events.values()
        if (
            "silent" not in kinds
            and self.level is not None
            and not set(kinds).isdisjoint(_LEVEL_TYPES)
        ):
            return f"still at {number_text(self.level, 4 if abs(self.level) >= 1000 else 3)}"
        return _STATE_TEXTS.get("silent" if "silent" in kinds else [*kinds][-1], "still changed")

    def _note_level(self, event: Event) -> None:
        if event.type in _LEVEL_TYPES and event.after:
            self.level = event.after.level
            if self.origin is not None and self.level is not None:
                self.farthest = max(self.farthest, abs(self.level - self.origin))

    def _is_at_origin(self, event: Event) -> bool:
        """True if the event moves the level back to where it was, as when a ramp ends in a fall."""
        open_types = set(self.open_events.values())
        if event.type not in _LEVEL_TYPES or (
            open_types and open_types.isdisjoint(_REVERSIBLE_TYPES)
        ):
            return False
        before, after = (line.level if line else None for line in (event.before, event.after))
        if self.origin is None or before is None or after is None:
            return False
        distance, distance_before = abs(after - self.origin), abs(before - self.origin)
        return distance < distance_before and distance <= _RECOVERED_SHARE * min(
            distance_before, self.farthest or distance_before
        )

    def _note_movement(self, event: Event, hold: float) -> None:
        """Extend the latest movement with this change, or begin another if that was over."""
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
        if worst is None or octaves >= worst.octaves:
            scores = (event.score, worst.score if worst else None)
            score = max((each for each in scores if each is not None), default=None)
            self.worst = Worst(octaves, score, event.description(), event.onset, move)
