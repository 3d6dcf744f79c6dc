"""`floc-stream`, printing its progress as the peers do."""

import os
import sys

from floc_stream.__main__ import main
from floc_stream.worker.gathering import LaneReader
from floc_stream.worker.input.internal_records import InternalDecoder
from floc_stream.worker.partition.active import Partition

apply, roll_up, done = Partition.apply, LaneReader.apply, 0


def apply_and_count(partition, chunk):
    global done
    apply(partition, chunk)
    is_internal = isinstance(partition.decoder, InternalDecoder) and chunk.decoded
    done += len(chunk.decoded.observations if is_internal else chunk.records)
    os.write(1, b"done %d\n" % done)


def roll_up_and_count(reader, chunk):
    global done
    roll_up(reader, chunk)
    done += len(chunk.records)
    os.write(1, b"done %d\n" % done)


if __name__ == "__main__":
    if "--every" in sys.argv and "--peers" not in sys.argv:
        LaneReader.apply = roll_up_and_count
    else:
        Partition.apply = apply_and_count
    main()
