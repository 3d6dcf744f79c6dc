"""Which series must stay together when a topic is repartitioned.

Without a context, each series goes its own way. With one, a whole cohort (`context/cohorts.py`) is
merged into one order, and goes to one partition.
"""

from collections.abc import Callable
from functools import lru_cache
from hashlib import blake2b

from floc_stream.engine.config import PipelineConfig
from floc_stream.engine.context.cohorts import cohort_of
from floc_stream.engine.naming import Naming

CohortHash = Callable[[bytes], int]
"""Gives the same number for all keys of a cohort, in every process."""

_MOST_CACHED = 1 << 21  # Keys. Reading one's labels takes longer than detecting ten records.


def cohort_hash(config: PipelineConfig, naming: Naming) -> CohortHash | None:
    """None if no series has a context."""

    @lru_cache(_MOST_CACHED)
    def hash_of(key: bytes) -> int:
        # Not a CRC, which sends names that differ in one digit to half of the partitions.
        cohort = cohort_of(naming.series(key), config.peering)
        return int.from_bytes(blake2b(cohort, digest_size=4).digest(), "little")

    return hash_of if config.contexts else None


def routing_of(config: PipelineConfig, naming: Naming) -> str:
    """Describes all that decides a key's cohort. It is stored, to notice when that changes."""
    if not config.contexts:
        return ""
    cohort = f"group of peers (--by {','.join(config.peering.by)!r})" if config.peering else "unit"
    labels = filter(None, (naming.style, *naming.key_labels, naming.pattern))
    return f"{cohort}, with labels from {' '.join(labels)!r}"
