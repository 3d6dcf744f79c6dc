"""Finds series by name: one's status if this worker has it, or else where it may be."""

import asyncio
import time
import zlib
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

import numpy as np
from aiokafka.partitioner import murmur2
from faust.types import TP

from floc_stream.detection.method import SUPPRESSED, Suppressed
from floc_stream.engine.context_view import ContextView
from floc_stream.engine.events import ChangeEvent, finite_or_none, rfc3339
from floc_stream.engine.observations import EARLIEST_TIME, LATEST_TIME
from floc_stream.engine.views import Verdict, verdicts_on, view_of
from floc_stream.kinds import CHANGES
from floc_stream.text import series_name
from floc_stream.worker.operator import Operator
from floc_stream.worker.partition.active import Partition
from floc_stream.worker.stats import Stats

_RECENT = 10
# Names are searched in slices of about this many seconds, so that records and probes keep flowing
# however costly the patterns are.
_SLICE_SECONDS = 0.005
_MAX_SUGGESTED = 20
# A series is overdue after this many of its intervals, and at least this many seconds.
_OVERDUE, _LEAST_OVERDUE = 10, 300.0
# The defaults of Java's producer, and of librdkafka's. --repartition also uses crc32.
_PARTITIONERS = {"murmur2": lambda key: murmur2(key) & 0x7FFFFFFF, "crc32": zlib.crc32}


@dataclass(frozen=True)
class Unpublished:
    """A change that was found and gave no event."""

    type: str
    size: float | None
    onset_timestamp: str
    reason: str
    score: float | None


@dataclass(frozen=True)
class Planned:
    """A planned window that a series is in."""

    start: str
    end: str
    is_now: bool
    """False if it holds only the series' last record, and not the present by the worker's clock."""


@dataclass(frozen=True)
class Standing:
    """A series' status in one partition."""

    topic: str
    partition: int
    in_memory: bool
    phase: str
    warmup_seen: int
    warmup: int
    records: int
    last_timestamp: str | None
    noise: float | None
    statistic: float | None
    threshold: float | None
    cycles: tuple[str, ...]
    counter: bool
    habit: float | None
    learnt: list[str]
    """`cycles`, `counter` and `habit`, in words."""
    unpublished: Unpublished | None
    """The series' latest change that gave no event."""
    value: float | None
    """The latest reading, or a counter's rate."""
    expected: float | None
    low: float | None
    high: float | None
    is_rate: bool
    sketch: list[list[float]]
    open_events: list[Verdict]
    settled_events: list[Verdict]
    context: ContextView | None
    """None for a series that is judged alone."""
    limit: float | None
    planned: Planned | None
    interval: float | None
    """The usual seconds between its records."""
    overdue: bool
    """By the worker's clock, its next record should have come long ago."""


@dataclass(frozen=True)
class Candidate:
    """The partition that the name hashes to, and its owner if that is known."""

    topic: str
    partition: int
    partitioner: str
    worker: str | None


@dataclass(frozen=True)
class Answer:
    """The body of /api/series."""

    name: str
    worker: str
    complete: bool
    """False while some of this worker's partitions cannot be searched."""
    ignored_by: tuple[str, ...] | None
    """The patterns of the rule that ignores the series, if one does."""
    found: list[Standing]
    """A series has a state in each partition that its records reach."""
    candidates: list[Candidate]
    other_workers: list[str]
    events: list[ChangeEvent]
    """The latest that this process has published, newest first."""
    suppressed: list[Unpublished]


def look_up(operator: Operator, name: str) -> Answer:
    keys, here = _keys(name), str(operator.app.conf.canonical_url)
    (ignoring,) = operator.context.wanted.pipeline.ignoring_rules(keys[:1])
    stats, ignored_by = operator.context.stats, ignoring.patterns if ignoring else None
    standings = (_standing(partition, key) for partition in operator.partitions() for key in keys)
    found = list(filter(None, standings))
    owners = operator.app.owners() if operator.assigned else {}
    return Answer(
        name=name,
        worker=here,
        complete=operator.ready,
        ignored_by=ignored_by,
        found=found,
        candidates=[] if found or ignored_by else _candidates(operator, keys[0], owners),
        other_workers=sorted(set(owners.values()) - {here}),
        events=list(islice((e for e in reversed(stats.recent_events) if e.key == name), _RECENT)),
        suppressed=_suppressed(stats, keys, found),
    )


def verdicts_for(operator: Operator, events: list[ChangeEvent]) -> dict[str, Verdict]:
    """How these events' changes stand, by event id. One that is no longer followed is left out."""
    followed = {
        _identity(name, verdict): verdict
        for name in {event.key for event in events}
        for partition in operator.partitions()
        for key in _keys(name)
        for verdict in verdicts_on(partition.pipeline.table, key)
    }
    changes = (event for event in events if not (event.ends or event.eases))
    return {e.id: verdict for e in changes if (verdict := followed.get(_identity(e.key, e)))}


def _identity(name: str, change: ChangeEvent | Verdict) -> tuple[str, str, str]:
    """A jump in a counter's rate is published as a kink, so the two count as one kind."""
    return name, change.timestamp, "" if change.type in CHANGES else change.type


def _keys(name: str) -> list[bytes]:
    """The keys that events show as `name`, the likelier first."""
    text = name.encode(errors="replace")
    with suppress(ValueError):
        if name.startswith("0x") and series_name(binary := bytes.fromhex(name[2:])) == name:
            return [binary, text]
    return [text]


def _standing(partition: Partition, key: bytes) -> Standing | None:
    if (view := view_of(partition.pipeline.table, key)) is None:
        return None
    header, status = view.header, view.status
    last, now = int(header["time"]), time.time_ns() // 1000
    interval = float(f"{header['interval']:.6g}") if header["count"] > 1 else 0.0
    return Standing(
        *partition.tp,
        in_memory=partition.pipeline.table.is_in_memory(key),
        phase=status.phase,
        warmup_seen=status.warmup_seen,
        warmup=status.warmup,
        records=int(header["count"]),
        last_timestamp=rfc3339(int(header["time"])) if header["count"] else None,
        noise=finite_or_none(status.noise),
        statistic=finite_or_none(status.statistic),
        threshold=finite_or_none(status.threshold),
        cycles=status.cycles,
        counter=status.counter,
        habit=finite_or_none(status.habit),
        learnt=status.learnt,
        unpublished=_unpublished(status.suppressed) if status.suppressed else None,
        value=finite_or_none(view.latest["value"]),
        expected=finite_or_none(view.latest["expected"]),
        low=finite_or_none(view.latest["low"]),
        high=finite_or_none(view.latest["high"]),
        is_rate=bool(view.latest["is_rate"] or (view.context and view.context.is_rate)),
        sketch=view.sketch,
        open_events=view.open_events,
        settled_events=view.settled_events,
        context=view.context,
        limit=view.limit,
        planned=_planned(partition, key, last, now),
        interval=interval or None,
        overdue=bool(interval) and (now - last) / 1e6 > max(_OVERDUE * interval, _LEAST_OVERDUE),
    )


def _planned(partition: Partition, key: bytes, last: int, now: int) -> Planned | None:
    schedules = partition.pipeline.table.schedules
    schedule = schedules[int(schedules.numbers_of([key])[0])]
    for moment in (now, last):
        ((start, end),) = schedule.latest(np.array([moment])).tolist()
        if start <= moment < end:
            times = (rfc3339(min(max(each, EARLIEST_TIME), LATEST_TIME)) for each in (start, end))
            return Planned(next(times), next(times), moment == now)
    return None


def _suppressed(stats: Stats, keys: list[bytes], found: list[Standing]) -> list[Unpublished]:
    """The series' recent suppressed changes, newest first.

    If this process has found none, each state's last one is given, which may be an earlier
    process's.
    """
    packed = (row for key, row in reversed(stats.recent_suppressed) if key in keys)
    rows = np.frombuffer(b"".join(islice(packed, _RECENT)), SUPPRESSED)
    recent = [_unpublished(Suppressed.of(row)) for row in rows]
    return recent or [each.unpublished for each in found if each.unpublished]


def _unpublished(change: Suppressed) -> Unpublished:
    onset = rfc3339(change.onset_time)
    return Unpublished(
        change.type, finite_or_none(change.size), onset, change.reason, finite_or_none(change.score)
    )


def _candidates(operator: Operator, key: bytes, owners: dict[TP, str]) -> list[Candidate]:
    job, topics, found = operator.context.job, operator.context.topics, []
    for topic, source in job.watched.items():
        cohort_hash = job.cohort_hash if job.routing(topic) else None
        for name in _PARTITIONERS if topic == source else ["crc32"]:
            tp = TP(topic, (cohort_hash or _PARTITIONERS[name])(key) % topics.partitions_of(topic))
            found.append(Candidate(*tp, name, owners.get(tp)))
    return found


async def keys_where(
    operator: Operator, matches: Callable[[bytes], object]
) -> AsyncIterator[tuple[Partition, list[bytes]]]:
    """Yield the matching keys among the series in memory, in slices, each with its partition."""
    for partition in operator.partitions():
        keys = iter(partition.pipeline.table.keys.copy())
        while partition.active and (matching := _matching_in_a_slice(keys, matches)) is not None:
            if matching:
                yield partition, matching
            await asyncio.sleep(0)


def _matching_in_a_slice(
    keys: Iterator[bytes], matches: Callable[[bytes], object]
) -> list[bytes] | None:
    """Consume keys for one slice of time, and return those that match. None if none was left."""
    deadline, matching, key = time.perf_counter() + _SLICE_SECONDS, [], None
    for key in keys:
        if matches(key):
            matching.append(key)
        if time.perf_counter() > deadline:
            break
    return None if key is None else matching


async def suggest(operator: Operator, text: str) -> list[str]:
    """Names that hold this text, in any case. One that is only on disk must begin with it."""
    wanted, found = text.encode(errors="replace"), set[bytes]()
    for partition in operator.partitions():
        found.update(partition.store.keys_with_prefix(wanted, _MAX_SUGGESTED))
    folded = wanted.lower()
    async for _, keys in keys_where(operator, lambda key: folded in key.lower()):
        found.update(keys)
        if len(found) >= _MAX_SUGGESTED:
            break
    best = sorted(found, key=lambda key: (not key.startswith(wanted), len(key), key))
    return list(map(series_name, best[:_MAX_SUGGESTED]))
