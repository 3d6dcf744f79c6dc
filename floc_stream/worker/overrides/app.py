"""A Faust app that runs the group's membership and the agent, and leaves positions to the mark.

Stock Faust acknowledges a record whose agent failed, commits past unacknowledged ones, drops
queued records after a recovery, and hangs on a changelog that ends in a transaction marker. So
its fetcher, commits, recovery and producer are never started. Nor are its web server, which
serves table data on every interface, and its leader topic.
"""

import asyncio
import logging
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, Protocol

import aiokafka
import faust
from aiokafka.errors import KafkaError
from faust.app.base import BootStrategy
from faust.transport.drivers import aiokafka as driver
from faust.types import TP

from floc_stream.web.server import reachable
from floc_stream.worker.context import Context
from floc_stream.worker.overrides import patches  # noqa: F401
from floc_stream.worker.overrides.table import SeriesTable
from floc_stream.worker.settings import REBALANCE_SECONDS

_FAUST_LOG = logging.getLogger("faust")  # Else our subclasses would log Faust's chatter as ours.
_QUEUED_BATCHES = 4
_MAX_POLL_SECONDS = 300


class Owner(Protocol):
    """What the app calls on a rebalance or a failure. `Operator` implements it."""

    def take(self, partitions: set[TP]) -> None: ...
    async def release(self) -> None: ...
    def fail(self, error: BaseException) -> None: ...


class _MemberThread(driver.AIOKafkaConsumerThread):
    """Runs a consumer that holds the group membership, with all of its partitions paused."""

    logger = _FAUST_LOG

    def _create_worker_consumer(self, transport: Any) -> aiokafka.AIOKafkaConsumer:
        context: Context = self.app.context  # type: ignore[attr-defined]
        job = context.job
        session_ms = int(job.worker.session_timeout * 1000)
        return aiokafka.AIOKafkaConsumer(
            **context.client_options(),
            group_id=job.worker.app_id,
            partition_assignment_strategy=[self.app.assignor],
            enable_auto_commit=False,
            session_timeout_ms=session_ms,
            heartbeat_interval_ms=min(session_ms // 4, 1000),
            rebalance_timeout_ms=max(session_ms, int(REBALANCE_SECONDS * 1000)),
            request_timeout_ms=max(session_ms, 30_000),
            max_poll_interval_ms=_MAX_POLL_SECONDS * 1000,
            metadata_max_age_ms=5000,
        )

    def on_crash(self, msg: str, *fmt: Any, **kwargs: Any) -> None:
        """Print nothing: the owner explains the error, and `mode` would add a traceback."""

    def _start_thread(self) -> None:
        # The owner explains this error too, and Python would print it again as the thread ends.
        with suppress(KafkaError):
            super()._start_thread()

    async def on_partitions_assigned(self, assigned: set[TP], generation_id: int = 0) -> None:
        consumer = self._ensure_consumer()
        consumer.pause(*consumer.assignment())
        await super().on_partitions_assigned(assigned, generation_id)

    async def keep_membership(self) -> None:
        """What a poll does besides fetching: reset the idle timer, and raise the group's errors."""
        consumer = self._ensure_consumer()
        with consumer._subscription.fetch_context():
            consumer._coordinator.check_errors()


class _Member(driver.Consumer):
    logger = _FAUST_LOG

    def _new_consumer_thread(self) -> _MemberThread:
        return _MemberThread(self, loop=self.loop, beacon=self.beacon)

    async def commit(self, topics: Any = None, start_new_transaction: bool = True) -> bool:
        return False

    async def verify_all_partitions_active(self) -> None:
        """Do nothing: Faust would report every partition as stuck, since none is fetched here."""


class _Boot(BootStrategy):
    """Starts only the consumer and the agents, of all Faust's services."""

    def server(self) -> Iterable[Any]:
        return [self.app.consumer, self.app.agents]


class OperatorApp(faust.App):
    BootStrategy = _Boot
    logger = _FAUST_LOG

    def __init__(self, context: Context, owner: Owner, web_port: int) -> None:
        self.context, job = context, context.job
        self._owner = owner
        host = job.worker.web_host
        super().__init__(
            job.worker.app_id,
            loop=asyncio.get_running_loop(),
            canonical_url=f"http://{reachable(host)}:{web_port}",
            datadir=job.worker.data_dir.absolute(),
            tabledir=job.worker.data_dir.absolute() / job.worker.app_id,
            store="rocksdb://",
            Table=SeriesTable,
            table_standby_replicas=0,
            stream_buffer_maxsize=_QUEUED_BATCHES,
            stream_wait_empty=False,
            web_enabled=False,
        )

    def _create_directories(self) -> None:
        """The worker has made and checked its own folder. Faust would add an unused one."""

    async def join(self) -> None:
        await self.start()
        self.flow_control.resume()
        await self.consumer.subscribe(list(self.context.job.watched))

    async def keep_membership(self) -> None:
        """Stand in for a poll, without which the consumer would leave the group as idle."""
        thread = self.consumer._thread  # type: ignore[attr-defined]
        await thread.call_thread(thread.keep_membership)

    async def leave(self) -> None:
        """Hand the partitions on now, rather than when the session times out."""
        thread = self.consumer._thread  # type: ignore[attr-defined]
        await thread.call_thread(thread._ensure_consumer().stop)

    def owners(self) -> dict[TP, str]:
        """The HTTP address of each partition's worker."""
        assignor: Any = self.assignor
        return {
            TP(topic, partition): url
            for url, topics in assignor.external_topics_metadata().items()
            for topic, partitions in topics.items()
            for partition in partitions
        }

    def _new_consumer(self) -> Any:
        return _Member(
            self.transport,
            callback=self.topics.on_message,
            on_partitions_revoked=self._on_partitions_revoked,
            on_partitions_assigned=self._on_partitions_assigned,
            loop=self.loop,
            beacon=self.beacon,
        )

    async def on_first_start(self) -> None:
        """Faust would create folders here that nothing uses."""

    async def on_started(self) -> None:
        """Faust would wait here for its own recovery."""

    async def _on_partitions_revoked(self, revoked: set[TP]) -> None:
        await self._owner.release()

    async def _on_partitions_assigned(self, assigned: set[TP], generation_id: int = 0) -> None:
        self._owner.take(assigned)

    async def _on_agent_error(self, agent: Any, exc: BaseException) -> None:
        """Faust would restart the agent alone, and go on past the batch that failed."""
        self._owner.fail(exc)

    async def crash(self, reason: BaseException) -> None:
        self._owner.fail(reason)
