"""The work that waits for a partition's scheduler, and the back-pressure that it causes."""

import asyncio
from contextlib import suppress

from floc_stream.engine.table import StateTable

SMALL_FLEET = 100
"""A partition with no more series is saved whole in every interval."""

CHANGELOG_SHARE = 0.4
"""Changelog bytes for each byte of input. This bounds the replay after a crash."""


def states_due(
    table: StateTable, input_bytes: int, seconds: float, max_unsaved: float, is_throttled: bool
) -> float:
    """How many states to save for an interval of `seconds`, in which `input_bytes` were read.

    A state is fifty times the size of a record, so saving every changed one every few seconds would
    cost more than the input does. The input topic is the log instead: the oldest changes are saved
    first, and the resume offset trails behind.

    Every state must be saved within `max_unsaved` seconds. Under a quota no more than that is
    saved, which leaves the rest of the quota to events.
    """
    by_age = len(table) * seconds / max(max_unsaved, seconds)
    if is_throttled:
        return by_age
    by_size = CHANGELOG_SHARE * input_bytes / table.state_size
    return max(by_size, by_age, len(table) if len(table) <= SMALL_FLEET else 0)


class Backlog:
    """The agent adds work, and waits while there is too much. The scheduler works it off.

    A round is one pass of the scheduler's loop.
    """

    def __init__(self) -> None:
        self.due = 0
        """How many states are to be saved."""
        self.overdue = 0
        """How many of `due` an earlier interval should have saved. The agent waits for these."""
        self.to_evict = 0
        """How many series are to be dropped from memory."""
        # What is carried over to the next plan: a fraction of a state, less any saved in advance.
        self._carried = 0.0
        self._input_bytes = 0
        self._work = asyncio.Event()
        self._round_ended = asyncio.Event()

    def note_input(self, size: int) -> None:
        self._input_bytes += size

    def take_input_bytes(self) -> int:
        """The bytes of input that were applied since the last call."""
        taken, self._input_bytes = self._input_bytes, 0
        return taken

    def plan(self, states: float, unsaved: int) -> None:
        """Start an interval: what is still due becomes overdue, and `states` more become due."""
        whole = max(int(self._carried + states), 0)
        self._carried += states - whole
        self.overdue, self.due = self.due, min(self.due + whole, unsaved)

    def note_saved(self, states: int, is_all: bool) -> None:
        self._carried -= max(states - self.due, 0)  # A cohort is saved whole.
        self.due = 0 if is_all else max(self.due - states, 0)
        self.overdue = min(max(self.overdue - states, 0), self.due)

    def note_evicted(self) -> None:
        self.to_evict = 0

    def wake(self) -> None:
        self._work.set()

    async def await_work(self, seconds: float) -> None:
        """Wait up to `seconds` for `wake`, unless there is work already."""
        if self.due or self.to_evict or seconds <= 0:
            await asyncio.sleep(0)
        else:
            with suppress(TimeoutError):
                async with asyncio.timeout(seconds):
                    await self._work.wait()
        self._work.clear()

    def end_round(self) -> None:
        self._round_ended.set()

    async def await_round(self, to_evict: int = 0) -> None:
        """Ask for a round, which should also drop `to_evict` series, and wait for its end."""
        self.to_evict = max(self.to_evict, to_evict)
        self._round_ended.clear()
        self.wake()
        await self._round_ended.wait()
