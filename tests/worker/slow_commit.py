"""floc-stream with a Kafka that keeps its first eviction waiting, as a frozen leader does."""

import asyncio
import sys

from floc_stream.__main__ import main
from floc_stream.worker.partition.active import Partition

evict = Partition.evict


async def evict_slowly(partition, series):
    Partition.evict = evict
    await asyncio.sleep(12)
    await evict(partition, series)
    print("waited for a checkpoint", file=sys.stderr)


if __name__ == "__main__":
    Partition.evict = evict_slowly
    main()
