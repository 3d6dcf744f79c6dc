"""New samples, read once they have settled. Times are microseconds since the epoch.

A server stores a sample some time after its timestamp: when the scrape ends, or when a remote
write arrives. So a time is read only `delay` after the server first showed a sample that new. If
all samples are held up, as when agents replay their backlog after an outage, the reading waits too.
"""

import logging
import time
from collections import Counter, deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from floc_stream.engine.events import rfc3339
from floc_stream.engine.observations import Observations
from floc_stream.prometheus.history import History
from floc_stream.text import duration_text, series_name

log = logging.getLogger(__name__)

_RECENT = 120 * 10**6  # The newest sample is looked for in this last stretch first.
_LONGEST_HOLD_UP = 86400 * 10**6  # A stretch that is still empty after this is taken to stay so.
_RECOUNT_DELAYS = 10  # After this many delays, a page is read again to find what came too late.


class _Sighting(NamedTuple):
    newest: int
    """The time of the newest sample that the server had."""
    due_at: float
    """When all samples up to it may be read, by time.monotonic."""


class _Recount(NamedTuple):
    start: int
    end: int
    counts: Counter[bytes]
    due_at: float


class Follower:
    def __init__(self, history: History, position: int, delay: float, is_settled: bool) -> None:
        """It reads the samples after `position`. `delay` is in seconds.

        `is_settled` says that there is no sign of an outage, so samples older than the delay are
        taken to be complete, and are read at once.
        """
        self._history, self._delay, self._is_settled = history, delay, is_settled
        self._position = self._newest = position
        self._sightings: deque[_Sighting] = deque()
        self._recount: _Recount | None = None

    def poll(self) -> Iterator[Observations]:
        """The pages that have become due. Each has all the samples of its stretch of time."""
        self._look(now := int(time.time() * 1000) * 1000)
        until = self._position
        if self._is_settled:
            until = min(self._newest, now - round(self._delay * 1000) * 1000)
            self._is_settled = False
        while self._sightings and self._sightings[0].due_at <= time.monotonic():
            until = self._sightings.popleft().newest
        for end, page in self._history.pages(self._position, until):
            if self._recount is None and end == until:
                due_at = time.monotonic() + _RECOUNT_DELAYS * self._delay
                self._recount = _Recount(self._position, end, _counts(page), due_at)
            yield page
            self._position = end
        if self._recount and self._recount.due_at <= time.monotonic():
            self._warn_of_missed(self._recount)
            self._recount = None

    def _look(self, now: int) -> None:
        """Note the server's newest sample, if that is a new one."""
        recent, oldest = (max(self._newest, now - age) for age in (_RECENT, _LONGEST_HOLD_UP))
        newest = self._newest_in(recent, now) or self._newest_in(oldest, recent) or oldest
        if newest > self._newest:
            self._sightings.append(_Sighting(newest, time.monotonic() + self._delay))
            self._newest = newest

    def _newest_in(self, start: int, end: int) -> int:
        """0 if there is no sample."""
        pages = self._history.pages(start, end)
        return max((int(page.times.max(initial=0)) for _, page in pages), default=0)

    def _warn_of_missed(self, read: _Recount) -> None:
        pages = self._history.pages(read.start, read.end)
        if missed := sum((_counts(page) for _, page in pages), Counter[bytes]()) - read.counts:
            log.warning(
                "%d sample(s) from %s to %s, such as of %s, came over %s late and were not sent: "
                "raise --follow-delay",
                missed.total(),
                rfc3339(read.start),
                rfc3339(read.end),
                series_name(min(missed)),
                duration_text(self._delay),
            )


def _counts(page: Observations) -> Counter[bytes]:
    counts = np.bincount(page.series, minlength=len(page.keys))
    return Counter(dict(zip(page.keys, counts.tolist(), strict=True)))
