"""Whether the worker is stuck. Slow work that moves on is healthy, however long it takes."""

import time
from collections.abc import Iterator

from floc_stream.worker.operator import Operator
from floc_stream.worker.settings import REBALANCE_SECONDS

# Health fails after this share of the stall timeout, before the watchdog ends the process.
_SHARE_OF_STALL_TIMEOUT = 0.5


def problems(operator: Operator) -> list[str]:
    """One line for each thing that is stuck, with likely causes before their effects."""
    now = time.monotonic()
    limit = _SHARE_OF_STALL_TIMEOUT * operator.context.job.worker.stall_timeout
    return [
        f"{what} for {now - since:.0f} s"
        for what, since in _waits(operator, now - limit)
        if since is not None and now - since > limit
    ]


def reason_not_ready(operator: Operator) -> str | None:
    if operator.ready:
        return None
    if not operator.assigned:
        return "saving its partitions" if operator.owned else "joining the group"
    return f"recovered {len(operator.partitions())} of {len(operator.owned)} partitions"


def _waits(operator: Operator, long_ago: float) -> Iterator[tuple[str, float | None]]:
    """Each thing that the worker may be waiting on, and when it last made progress, or None."""
    stats, settings = operator.context.stats, operator.context.job.worker
    yield "waiting for the Schema Registry", stats.waiting_since
    yield "Kafka has not answered", stats.checking_since

    for (topic, number), ownership in operator.owned.items():
        name = f"{topic} partition {number}"
        if ownership.partition:
            since = ownership.partition.checkpointer.running_since
            yield f"a checkpoint of {name} has been stuck", since
        elif ownership.state == "recovering":
            yield f"the recovery of {name} has been stuck", ownership.progressed_at

    if stats.waiting_since is None:
        if stats.applying_since is not None:
            progressed_at = max(stats.applying_since, stats.waited_until)
            yield "processing has been stuck", progressed_at
        for reader in operator.readers():
            topic, number = reader.tp
            progressed_at = max(reader.asked_at, stats.waited_until)
            yield f"{topic} partition {number} has not been read", progressed_at

    if not operator.assigned:
        # The group waits this long for its slowest member, which is no fault of ours.
        allowed = max(REBALANCE_SECONDS, settings.session_timeout)
        progressed_at = max(operator.unassigned_at, stats.checkpointed_at)
        if progressed_at + allowed < long_ago:
            yield "the group's rebalance has been stuck", progressed_at
