"""One series by name: where it stands if it is here, and otherwise where it may be."""

import math
import zlib
from contextlib import suppress
from dataclasses import dataclass

from aiokafka.partitioner import murmur2
from faust.types import TP

from floc_stream.detection.method import Withheld
from floc_stream.engine.events import rfc3339
from floc_stream.engine.rules import Matcher
from floc_stream.text import series_name
from floc_stream.worker.operator import Operator
from floc_stream.worker.partition.active import Partition

# The defaults of Java's producer, and of librdkafka's. --repartition also uses crc32.
_PARTITIONERS = {"murmur2": lambda key: murmur2(key) & 0x7FFFFFFF, "crc32": zlib.crc32}


@dataclass(frozen=True)
class Unpublished:
    """The last change that was found and gave no event."""

    type: str
    size: float | None
    onset_timestamp: str
    reason: str


@dataclass(frozen=True)
class Standing:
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
    """The last three, in words."""
    unpublished: Unpublished | None


@dataclass(frozen=True)
class Candidate:
    """The partition that the name hashes to, and its owner if that is known."""

    topic: str
    partition: int
    partitioner: str
    worker: str | None


@dataclass(frozen=True)
class Answer:
    name: str
    worker: str
    complete: bool
    """False while some of this worker's partitions cannot be searched."""
    ignored_by: tuple[str, ...] | None
    found: list[Standing]
    """A series has a state in each partition that its records reach."""
    candidates: list[Candidate]
    other_workers: list[str]


def look_up(operator: Operator, name: str) -> Answer:
    keys, here = _keys(name), str(operator.app.conf.canonical_url)
    rules = operator.context.wanted.engine.rules
    (number,) = Matcher(rules).first_rules(keys[:1]).tolist()
    ignored_by = next((r.patterns for r in rules[number : number + 1] if not r.detector), None)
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
    )


def _keys(name: str) -> list[bytes]:
    """The keys that events show as `name`, the likelier first."""
    text = name.encode(errors="replace")
    with suppress(ValueError):
        if name.startswith("0x") and series_name(binary := bytes.fromhex(name[2:])) == name:
            return [binary, text]
    return [text]


def _standing(partition: Partition, key: bytes) -> Standing | None:
    if (peeked := partition.engine.peek(key)) is None:
        return None
    header, status = peeked
    return Standing(
        *partition.tp,
        in_memory=partition.engine.table.is_in_memory(key),
        phase=status.phase,
        warmup_seen=status.warmup_seen,
        warmup=status.warmup,
        records=int(header["count"]),
        last_timestamp=rfc3339(int(header["time"])) if header["count"] else None,
        noise=_finite(status.noise),
        statistic=_finite(status.statistic),
        threshold=_finite(status.threshold),
        cycles=status.cycles,
        counter=status.counter,
        habit=_finite(status.habit),
        learnt=status.learnt,
        unpublished=_unpublished(status.withheld) if status.withheld else None,
    )


def _unpublished(last: Withheld) -> Unpublished:
    return Unpublished(last.type, _finite(last.size), rfc3339(last.onset_time), last.reason)


def _finite(number: float | None) -> float | None:
    return float(number) if number is not None and math.isfinite(number) else None


def _candidates(operator: Operator, key: bytes, owners: dict[TP, str]) -> list[Candidate]:
    topics, found = operator.context.topics, []
    for topic, source in operator.context.job.watched.items():
        for name in _PARTITIONERS if topic == source else ["crc32"]:
            tp = TP(topic, _PARTITIONERS[name](key) % topics.partitions_of(topic))
            found.append(Candidate(*tp, name, owners.get(tp)))
    return found
