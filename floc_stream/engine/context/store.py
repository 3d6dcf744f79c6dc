"""Each series' context, by its slot in the table, and the links between the series.

These rows stay in memory while a series' detector is on the shelf, since any record of its cohort
may need them.
"""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from floc_stream.engine.config import PipelineConfig
from floc_stream.engine.context.cohorts import cohort_of, group_of, is_field, unit_of
from floc_stream.engine.context.load import LOAD
from floc_stream.engine.context.settings import RUNNING_WORDS, Context, Peering
from floc_stream.engine.context.state import FIELDS, LINK, MEMBER, NO_FIELD, PLAN
from floc_stream.engine.context.words import LOWER_CASE, value_of
from floc_stream.engine.naming import Naming, is_group
from floc_stream.engine.pool import MIN_ROWS, grown
from floc_stream.engine.state import section_of, with_last_section

MOST_IN_COHORT = 20_000
"""Series. They are saved in one transaction, which must commit within seconds."""

_HOLDS = {"": (1, 0, 1), "!=": (1, 0, 1), "==": (0, 1, 0), "<": (1, 0, 0), "<=": (1, 1, 0)}
_HOLDS |= {">": (0, 0, 1), ">=": (0, 1, 1)}


class Place(NamedTuple):
    """The names of what a series belongs to."""

    cohort: bytes
    unit: bytes | None
    group: bytes | None


class ContextStore:
    linked: int
    """How many of the series are linked."""
    largest: int
    """The size of the largest cohort."""

    def __init__(self, config: PipelineConfig, naming: Naming) -> None:
        self.config, self.naming = config, naming
        self.contexts = [context for _, context in config.by_rule]
        """That of each pool."""
        self.plans = np.array([_plan_of(each, config) for each in self.contexts], PLAN)
        self._are_counters = [bool(each and each.counter) for each, _ in config.by_rule]
        self._are_gauges = [bool(each and each.is_gauge) for each, _ in config.by_rule]
        self._has_loads = any(each.given for each in self.contexts)
        self._fields, self._states = config.context_fields, config.state_fields
        self.clear()

    def clear(self) -> None:
        self.members, self.links = np.zeros(MIN_ROWS, MEMBER), np.zeros(MIN_ROWS, LINK)
        self.loads = np.zeros(MIN_ROWS, LOAD)
        self.places: list[Place] = []
        self._unlink()

    @property
    def width(self) -> int:
        """About how many bytes it keeps for each series."""
        return MEMBER.itemsize + LINK.itemsize + LOAD.itemsize * self._has_loads + 100

    def add(self, keys: list[bytes], pool: int, states: Sequence[bytes | None]) -> None:
        """Append series, with what their usable stored states hold."""
        start, end = len(self.places), len(self.places) + len(keys)
        if end > len(self.members):
            self.members, self.links = (
                grown(a, end + end // 4) for a in (self.members, self.links)
            )
            self.loads = grown(self.loads, len(self.members) if self._has_loads else MIN_ROWS)
        self.blank(np.arange(start, end))
        links = [self._describe(key, pool) for key in keys]
        self.links[start:end] = np.array(links, LINK)
        for slot, state in enumerate(states, start):
            for name, rows in self._sections(slot) if state else ():
                if (stored := section_of(state or b"", name)) and len(stored) == rows.itemsize:
                    rows[slot] = np.frombuffer(stored, rows.dtype)[0]

    def blank(self, slots: np.ndarray) -> None:
        for rows in (self.members, *[self.loads] * self._has_loads):
            rows.view(np.uint8).reshape(len(rows), -1)[slots] = 0

    def with_sections(self, slot: int, state: bytes) -> bytes:
        """A series' stored state, with its context."""
        for name, rows in self._sections(slot):
            state = with_last_section(state, name, rows[slot].tobytes())
        return state

    def remove(self, count: int, holes: np.ndarray, movers: np.ndarray) -> None:
        """Drop `count` series, as the table does: the last ones move into the holes."""
        for rows in (self.members, self.links, *[self.loads] * self._has_loads):
            rows[holes] = rows[movers]
        for hole, mover in zip(holes.tolist(), movers.tolist(), strict=True):
            self.places[hole] = self.places[mover]
        del self.places[len(self.places) - count :]
        self._unlink()

    def unlinked_groups(self) -> list[bytes]:
        """The groups' own series that `link` needs in the table."""
        return list({each.group: 0 for each in self.places[self.linked :] if each.group})

    def link(self, group_slots: dict[bytes, int]) -> None:
        """Put each new series in its unit's ring, its group's, and its cohort."""
        links, members, start = self.links, self.members, self.linked
        in_unit, in_group = links["next_in_unit"], links["next_in_group"]
        self.linked = end = len(self.places)
        in_unit[start:end] = in_group[start:end] = np.arange(start, end)
        has_begun, is_left_out = members["has_begun"], members["is_left_out"]
        # Those that have begun come first, so that a restart leaves out the same series.
        for slot in (start + np.argsort(~has_begun[start:end], kind="stable")).tolist():
            cohort, unit, group = self.places[slot]
            links["cohort"][slot] = self._cohorts.setdefault(cohort, len(self._cohorts))
            if unit is None:
                continue
            if is_left_out[slot] or (self._sizes[cohort] >= MOST_IN_COHORT and not has_begun[slot]):
                is_left_out[slot], links["is_in_context"][slot] = True, False
                self.full.add(cohort)
                continue
            self._sizes[cohort] += 1
            self.largest = max(self.largest, self._sizes[cohort])
            first = self._units.setdefault(unit, slot)
            in_unit[slot], in_unit[first] = in_unit[first], slot
            if group:
                links["group"][slot] = first = group_slots[group]
                in_group[slot], in_group[first] = in_group[first], slot

    def cohorts_of(self, slots: np.ndarray) -> np.ndarray:
        """A mask of all the series that share a cohort with one of these."""
        cohorts = self.links["cohort"][: len(self.places)]
        is_chosen = np.zeros(len(self._cohorts), bool)
        is_chosen[cohorts[slots]] = True
        return is_chosen[cohorts]

    def _unlink(self) -> None:
        self.linked = self.largest = 0
        self.full: set[bytes] = set()
        """The cohorts that have had to leave a series out."""
        self._units: dict[bytes, int] = {}
        self._cohorts: dict[bytes, int] = {}
        self._sizes: Counter[bytes] = Counter()

    def _sections(self, slot: int) -> list[tuple[str, np.ndarray]]:
        link = self.links[slot]
        has_own = link["is_in_context"] or link["field"] != NO_FIELD or self.full
        return [("context", self.members)] * bool(has_own) + [("load", self.loads)] * int(
            link["uses_loads"]
        )

    def _describe(self, key: bytes, pool: int) -> tuple[int, ...]:
        """Note a new series' place, and return its LINK, which is not linked yet."""
        peering, context = self.config.peering, self.contexts[pool]
        if peering and is_group(key):
            self.places.append(Place(cohort_of(self.naming.series(key), peering), None, None))
            (rule,) = self.config.ignoring_rules([key])
            return 0, 0, -1, 0, NO_FIELD, pool, rule is None, True, False, False, False
        series = self.naming.series(key)
        field = next((name for name in self._fields if is_field(series, name)), None)
        is_watched = field not in self._states
        is_in_context, is_load = is_watched and bool(context), field in context.given
        # The columns of a wide file are peers, but not of the load that they share.
        has_peers = is_in_context and context.peers and bool(series.unit or not is_load)
        group = group_of(series, peering) if peering and has_peers else None
        self.places.append(Place(cohort_of(series, peering), unit_of(series), group))
        number = NO_FIELD if field is None else self._fields.index(field)
        uses_loads = is_in_context and bool(context.given) and not is_load
        is_gauge = self._are_gauges[pool]
        is_counter = self._are_counters[pool] or (series.kind == "counter" and not is_gauge)
        roles = is_watched, is_in_context, uses_loads, is_counter, is_gauge
        return 0, 0, -1, 0, number, pool, *roles


def _plan_of(context: Context, config: PipelineConfig) -> tuple[object, ...]:
    when, peering = context.when, config.peering or Peering((), 1, 0)
    names = [when and when.field, context.mode, *context.given]
    numbers = [config.context_fields.index(name) if name else NO_FIELD for name in names]
    operator = when.operator if when else ""
    return (
        numbers + [NO_FIELD] * (FIELDS - len(numbers)),
        len(context.given),
        _HOLDS[operator],
        when.value if when else 0.0,
        not operator,
        np.array(list(map(value_of, RUNNING_WORDS))).view(np.int64) | LOWER_CASE,
        -1 if context.settle is None else context.settle,
        peering.every,
        min(peering.lateness, peering.every),  # So that a series has at most two open windows.
    )
