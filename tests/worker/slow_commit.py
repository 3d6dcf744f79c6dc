"""floc-stream with a Kafka that keeps its first eviction waiting, as a frozen leader does."""

import asyncio
import sys

from floc_stream.cli.main import main
from floc_stream.worker.partition.active import Partition

shed = Partition.shed


async def shed_slowly(partition, series):
    Partition.shed = shed
    await asyncio.sleep(12)
    await shed(partition, series)
    print("waited for a checkpoint", file=sys.stderr)


if __name__ == "__main__":
    Partition.shed = shed_slowly
    main()
