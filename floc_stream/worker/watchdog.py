"""Ends a worker that can no longer work, since the clients would retry for ever."""

import asyncio
import logging
import os
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from floc_stream.errors import FlocError
from floc_stream.worker.context import Context
from floc_stream.worker.input.reader import Reader
from floc_stream.worker.settings import REBALANCE_SECONDS
from floc_stream.worker.topics import TopicChangedError

log = logging.getLogger(__name__)

_TOPIC_CHECK_SECONDS = 5.0
_RETRY_SECONDS = 2.0
_LEAST_BLOCKED_SECONDS = 30  # A large state, or a busy machine, can hold the loop up for a while.


def exit_if_blocked(loop: asyncio.AbstractEventLoop, stall_timeout: float) -> None:
    """Start a thread that ends the process if the loop stops turning, as the Watchdog then does."""
    limit, has_turned = max(stall_timeout, _LEAST_BLOCKED_SECONDS), threading.Event()

    def watch() -> None:
        # It counts its own rounds and not the time, so a process that was frozen goes on.
        blocked = 0
        while blocked <= limit:
            has_turned.clear()
            loop.call_soon_threadsafe(has_turned.set)
            time.sleep(1)
            blocked = 0 if has_turned.is_set() else blocked + 1
        log.error("the worker has been blocked for %g s, and exits", limit)
        os._exit(1)

    threading.Thread(target=watch, name="blocked-loop", daemon=True).start()


class Watchdog:
    def __init__(
        self,
        context: Context,
        readers: Callable[[], list[Reader]],
        is_assigned: Callable[[], bool],
    ) -> None:
        self._topics = context.topics
        self._settings = context.job.worker
        self._readers = readers
        self._is_assigned = is_assigned
        self._stats = context.stats
        self._assigned_at = time.monotonic()

    async def watch_topics(self) -> None:
        """Check the topics regularly. This is also how a standby notices that Kafka is gone."""
        while True:
            await asyncio.sleep(_TOPIC_CHECK_SECONDS)
            self._stats.checking_since = time.monotonic()
            await self._check_topics()
            self._stats.checking_since = None

    async def _check_topics(self) -> None:
        limit, latest = self._settings.stall_timeout, ""
        with suppress(TimeoutError):
            async with asyncio.timeout(limit):
                while True:
                    try:
                        return await asyncio.to_thread(self._topics.check)
                    except TopicChangedError:
                        raise
                    except FlocError as error:
                        latest = f" ({error})"
                        log.warning("%s; trying again", error)
                    await asyncio.sleep(_RETRY_SECONDS)
        raise FlocError(f"cannot check the topics: Kafka did not answer for {limit:g} s{latest}")

    async def watch_progress(self) -> None:
        """Raise if a rebalance, or any reader's fetch, has gone unanswered for too long."""
        limit = self._settings.stall_timeout
        rebalance_limit = limit + max(REBALANCE_SECONDS, self._settings.session_timeout)
        held_at = time.monotonic()
        while True:
            await asyncio.sleep(1)
            now = time.monotonic()
            if self._is_assigned():
                self._assigned_at = now
            elif now - self._assigned_at > rebalance_limit:
                raise FlocError(
                    f"could not join group {self._settings.app_id} in {rebalance_limit:g} s"
                )
            # Nothing is fetched while the agent waits for a checkpoint, which has its own deadline.
            if self._stats.waiting_since is not None or self._stats.applying_since is not None:
                held_at = now
            for reader in self._readers():
                if now - max(reader.asked_at, held_at) > limit:
                    topic, number = reader.tp
                    raise FlocError(
                        f"cannot read {topic} partition {number}: Kafka did not answer for "
                        f"{limit:g} s"
                    )
