"""The loop of `send --follow`: poll the server, commit to the topic, and ride out outages."""

import logging
import signal
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from typing import NoReturn

from floc_stream.engine.events import rfc3339
from floc_stream.errors import FlocError
from floc_stream.kafka.cluster import Cluster, NotAuthorizedError
from floc_stream.prometheus.follow import Follower
from floc_stream.prometheus.history import History, Range
from floc_stream.prometheus.outlet import CannotResumeError, Outlet, transactions_of
from floc_stream.prometheus.settings import PrometheusSettings

log = logging.getLogger(__name__)

# A first start goes back this far, so that it overlaps the history of a `prime` just before it.
_FIRST_AGE = 3600 * 10**6
_LONGEST_POLL, _POLLS_IN_A_DELAY = 10.0, 6  # Seconds, and a count.
_WARN_SECONDS = 60.0
_RETRIES = 2  # Of one request. They are few, since a backlog must be awaited after any real outage.


@dataclass(frozen=True)
class Job:
    server: PrometheusSettings
    fields: Sequence[str]
    """A context's, which are fetched too."""
    topic: str
    partitions: int
    """If the topic has to be created."""
    since: int | None
    """Where a sender that has no position starts, in microseconds since the epoch."""
    delay: float


class Bridge:
    def __init__(self, cluster: Cluster, job: Job) -> None:
        self._cluster, self._job, self._now = cluster, job, int(time.time()) * 10**6
        # Every sample of a selector is read, and an expression at the shortest usual step.
        recent = Range(self._now - _FIRST_AGE, self._now, longest_step=0)
        self._warn = lru_cache(100)(lambda line: log.warning("%s", line))
        self._history = History(job.server, recent, self._warn, job.fields, _RETRIES)
        self._outlet = Outlet(cluster, job.topic, self._history.digest)
        self._pause = min(job.delay / _POLLS_IN_A_DELAY, _LONGEST_POLL)
        self._sent_until: int | None = None
        self._is_failing, self._warn_at = False, 0.0

    def run(self) -> NoReturn:
        if self._cluster.topic(self._job.topic) is None:
            self._check_queries()  # A mistake should leave no topic behind.
        while True:
            try:
                self._follow(self._resume())
            except (CannotResumeError, NotAuthorizedError):
                raise
            except FlocError as error:
                if self._sent_until is None:
                    raise  # These settings have never worked.
                self._note_failure(error)
                time.sleep(self._pause)

    def _check_queries(self) -> None:
        list(self._history.pages(self._now - 300 * 10**6, self._now))
        for query in self._history.without_samples():
            self._warn(f"{self._history.url} has no samples of {query} in the last 5 min")

    def _resume(self) -> int:
        """Open the outlet, and return the time after which the samples are yet to be sent."""
        job = self._job
        own, latest = self._outlet.open(self._cluster.ensure_topic(job.topic, job.partitions))
        is_start = self._sent_until is None
        if own is None and is_start:
            self._check_queries()
        # A changed query or URL makes a new sender, which goes on where the old one stopped.
        asked = None if job.since is None else job.since // 1000 * 1000 - 1000
        choices = own, self._sent_until, asked, latest, self._now - _FIRST_AGE
        self._sent_until = position = next(each for each in choices if each is not None)
        with _stops_deferred():
            self._outlet.commit(position)
        if is_start:
            log.info("sending the samples after %s to %s", rfc3339(position), job.topic)
        return position

    def _follow(self, position: int) -> NoReturn:
        follower = Follower(self._history, position, self._job.delay, not self._is_failing)
        while True:
            for page in follower.poll():
                for samples in transactions_of(page):
                    with _stops_deferred():
                        self._outlet.commit(until := int(samples.times[-1]), samples)
                    self._sent_until = until
                    log.debug("sent %d samples, up to %s", len(samples), rfc3339(until))
            if self._is_failing:
                log.info("both servers answer again")
                self._is_failing, self._warn_at = False, 0.0
            time.sleep(self._pause)

    def _note_failure(self, error: FlocError) -> None:
        self._is_failing = True
        if time.monotonic() >= self._warn_at:
            self._warn_at = time.monotonic() + _WARN_SECONDS
            log.warning("%s; trying again", error)


@contextmanager
def _stops_deferred() -> Iterator[None]:
    """Stop only after the block. A transaction left open holds up the workers for a minute."""
    received: list[int] = []
    handlers = {
        number: signal.signal(number, lambda number, _: received.append(number))
        for number in (signal.SIGTERM, signal.SIGINT)
    }
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if received:
            signal.raise_signal(received[0])
