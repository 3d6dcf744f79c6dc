"""A pipeline whose states its caller keeps as bytes, for `Detector`, `Fleet` and `add_agent`."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from floc_stream.engine.config import PipelineConfig, config_of_keywords
from floc_stream.engine.context.settings import ContextSettings
from floc_stream.engine.events import ChangeEvent
from floc_stream.engine.naming import PLAIN_NAMING, Naming
from floc_stream.engine.observations import Observations
from floc_stream.engine.pipeline import Pipeline
from floc_stream.engine.state import HEADER, section_of, with_last_section
from floc_stream.errors import InputError

FLEET = np.dtype([("updates", "<i8"), ("now", "<i8"), ("pace", "<f8")])
"""The section "fleet", which stores the shared clock of silence detection.

Every state carries a copy. On loading, the copy with the most `updates` is used.
"""

LookUp = Callable[[bytes], bytes | None]
"""Fetches the state of the series with this key; None if it has none."""


class PortablePipeline(Pipeline):
    """Each of its states stands alone: it is checked as it loads, and carries the shared clock."""

    def __init__(
        self, config: PipelineConfig, look_up: LookUp | None, naming: Naming = PLAIN_NAMING
    ) -> None:
        super().__init__(config, None, self._load, naming)
        self.table.on_damage = _refuse_damage
        self.look_up, self._updates = look_up, 0

    def update(self, observations: Observations, owner_tag: int = 0) -> list[ChangeEvent]:
        """The events of these observations, and then those of the series that fell silent."""
        events = self.process(observations, owner_tag)
        silences, silent = self.silences()
        slots = self.table.find(observations.keys)
        self.table.notes["unsaved"][np.concatenate([slots[slots >= 0], silent])] = True
        self._updates += 1
        return events + silences

    def states(self, changed: bool = False) -> dict[bytes, bytes]:
        """Each series' state. With `changed`, only those that have changed since the last call."""
        table = self.table
        slots = np.flatnonzero(table.notes["unsaved"] | (not changed))
        table.notes["unsaved"][slots] = False
        states = table.dump(slots)
        if self.silence.is_watched:
            clock = np.array((self._updates, *self.silence.clock), FLEET).tobytes()
            states = [with_last_section(state, "fleet", clock) for state in states]
        return {table.keys[slot]: state for slot, state in zip(slots.tolist(), states, strict=True)}

    def _load(self, keys: list[bytes]) -> list[bytes | None]:
        """Fetch and check these series' states, and adopt a newer shared clock if one has it."""
        states = [self.look_up(key) if self.look_up else None for key in keys]
        for state in (state for state in states if state is not None):
            if not isinstance(state, bytes) or len(state) <= HEADER.itemsize or not any(state[:2]):
                raise InputError(
                    "a state should be the bytes that Detector.state() or Fleet.states() gave"
                )
            if (stored := section_of(state, "fleet")) and len(stored) == FLEET.itemsize:
                updates, now, pace = np.frombuffer(stored, FLEET)[0].item()
                if updates > self._updates:
                    self._updates, self.silence.clock = updates, (now, pace)
        return states


def config_without_context(
    caller: str,
    settings: Mapping[str, Any],
    rules: Sequence[Mapping[str, Any]] = (),
    windows: Sequence[Mapping[str, Any]] = (),
) -> PipelineConfig:
    """The config of a caller that does not see all of a unit's series in time order."""
    names = {name for table in (settings, *rules) for name in table}
    if given := sorted(names & {*ContextSettings.model_fields, "by", "every", "lateness"}):
        raise InputError(
            f"{caller} judges each series alone, so it cannot take {', '.join(given)}:"
            " use Fleet, or floc-stream run"
        )
    return config_of_keywords(settings, rules, windows)


def _refuse_damage(key: bytes, error: InputError) -> None:
    """Raise for a damaged state, where the table's default is to warn and warm up again."""
    raise error
