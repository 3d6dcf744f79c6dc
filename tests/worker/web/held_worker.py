"""floc-stream with steps that wait while a file of their name exists in the folder HOLDS."""

import asyncio
import os
from pathlib import Path

from floc_stream.__main__ import main
from floc_stream.worker.durability import writer
from floc_stream.worker.durability.writer import Writer
from floc_stream.worker.overrides.app import OperatorApp
from floc_stream.worker.partition.active import Partition
from floc_stream.worker.partition.takeover import Takeover
from floc_stream.worker.web import health

take_over, commit = Takeover.run, Writer.commit


def is_held(step):
    return (Path(os.environ["HOLDS"]) / step).exists()


def hold(owner, name, step):
    original = getattr(owner, name)

    async def held(*arguments):
        while is_held(step):
            await asyncio.sleep(0.05)
        return await original(*arguments)

    setattr(owner, name, held)


async def long_takeover(takeover, on_progress):
    left = 1_000_000
    while is_held("long recovery"):
        on_progress(left := left - 1)
        await asyncio.sleep(0.05)
    return await take_over(takeover, on_progress)


async def slow_commit(*arguments):
    await asyncio.sleep(0.2 if is_held("slow checkpoints") else 0)
    return await commit(*arguments)


if __name__ == "__main__":
    Takeover.run, Writer.commit = long_takeover, slow_commit
    hold(Takeover, "run", "recovery")
    hold(Writer, "commit", "checkpoint")
    hold(Partition, "wait_for_room", "processing")
    hold(OperatorApp, "join", "rebalance")
    assert writer._FIRST_SLICE and writer._MAX_SLICE and health.REBALANCE_SECONDS
    writer._FIRST_SLICE = writer._MAX_SLICE = 1
    health.REBALANCE_SECONDS = 0
    main()
