"""What a partition's reading and its checkpoints owe each other."""

import asyncio
from contextlib import suppress


class Backlog:
    """The agent adds to it, and waits while it is too large. The scheduler works it off."""

    def __init__(self) -> None:
        self.due = 0
        """States to save."""
        self.overdue = 0
        """Those among them that an earlier interval should have saved. Reading waits for them."""
        self.surplus = 0
        """Series to drop from memory."""
        self._fraction = 0.0  # Of a state, carried on to the next plan.
        self._input_bytes = 0
        self._work = asyncio.Event()
        self._round_ended = asyncio.Event()

    def note_input(self, size: int) -> None:
        self._input_bytes += size

    def take_input_bytes(self) -> int:
        """All that was read since the last call."""
        taken, self._input_bytes = self._input_bytes, 0
        return taken

    def plan(self, states: float, unsaved: int) -> None:
        whole, self._fraction = divmod(self._fraction + states, 1)
        self.overdue, self.due = self.due, min(self.due + int(whole), unsaved)

    def note_saved(self, states: int, is_all: bool) -> None:
        self.due = 0 if is_all else max(self.due - states, 0)
        self.overdue = min(max(self.overdue - states, 0), self.due)

    def note_dropped(self) -> None:
        self.surplus = 0

    def wake(self) -> None:
        self._work.set()

    async def await_work(self, seconds: float) -> None:
        if self.due or self.surplus or seconds <= 0:
            await asyncio.sleep(0)
        else:
            with suppress(TimeoutError):
                async with asyncio.timeout(seconds):
                    await self._work.wait()
        self._work.clear()

    def end_round(self) -> None:
        self._round_ended.set()

    async def await_round(self, surplus: int = 0) -> None:
        """Ask for a round, which should also drop `surplus` series, and wait for its end."""
        self.surplus = max(self.surplus, surplus)
        self._round_ended.clear()
        self.wake()
        await self._round_ended.wait()
