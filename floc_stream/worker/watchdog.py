"""Ends a worker that can no longer work, since the clients would retry for ever."""

import asyncio
import logging
import time
from collections.abc import Callable

from floc_stream.errors import FlocError
from floc_stream.worker.context import Context
from floc_stream.worker.partition import Partition
from floc_stream.worker.settings import REBALANCE_SECONDS
from floc_stream.worker.topics import TopicChangedError

log = logging.getLogger(__name__)

_TOPIC_CHECK_SECONDS = 5.0


class Watchdog:
    def __init__(
        self,
        context: Context,
        partitions: Callable[[], list[Partition]],
        is_assigned: Callable[[], bool],
    ) -> None:
        self._topics = context.topics
        self._settings = context.job.worker
        self._partitions = partitions
        self._is_assigned = is_assigned
        self._answered_at = self._assigned_at = time.monotonic()

    async def watch_topics(self) -> None:
        while True:
            await asyncio.sleep(_TOPIC_CHECK_SECONDS)
            try:
                await asyncio.to_thread(self._topics.check)
                self._answered_at = time.monotonic()
            except TopicChangedError:
                raise
            except FlocError as error:
                if time.monotonic() - self._answered_at > self._settings.stall_timeout:
                    raise
                log.warning("%s; trying again", error)

    async def watch_progress(self) -> None:
        limit = self._settings.stall_timeout
        rebalance_limit = limit + max(REBALANCE_SECONDS, self._settings.session_timeout)
        while True:
            await asyncio.sleep(1)
            now = time.monotonic()
            if self._is_assigned():
                self._assigned_at = now
            elif now - self._assigned_at > rebalance_limit:
                raise FlocError(
                    f"could not join group {self._settings.app_id} in {rebalance_limit:g} s"
                )
            for partition in self._partitions():
                if now - partition.asked_at > limit:
                    topic, number = partition.tp
                    raise FlocError(
                        f"cannot read {topic} partition {number}: Kafka did not answer for "
                        f"{limit:g} s"
                    )
