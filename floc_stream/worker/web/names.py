"""Finding series by their names, a slice at a time so that records keep flowing."""

import asyncio
from collections.abc import AsyncIterator, Callable

from floc_stream.text import series_name
from floc_stream.worker.operator import Operator
from floc_stream.worker.partition.active import Partition

_SLICE = 2000
_MAX_SUGGESTED = 20


async def keys_where(
    operator: Operator, matches: Callable[[bytes], object]
) -> AsyncIterator[tuple[Partition, list[bytes]]]:
    """Yield the matching keys among the series in memory, in slices, each with its partition."""
    for partition in operator.partitions():
        keys = partition.pipeline.table.keys.copy()
        for start in range(0, len(keys), _SLICE):
            if partition.active and (
                matching := list(filter(matches, keys[start : start + _SLICE]))
            ):
                yield partition, matching
            await asyncio.sleep(0)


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
