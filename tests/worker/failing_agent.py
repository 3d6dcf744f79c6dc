"""floc-stream with a bug: the agent raises on a batch that holds the key `poison`."""

from floc_stream.__main__ import main
from floc_stream.worker.partition.active import Partition

apply = Partition.apply


def apply_or_raise(partition, chunk):
    if b"poison" in chunk.records.keys:
        raise RuntimeError("a bug in the agent")
    apply(partition, chunk)


if __name__ == "__main__":
    Partition.apply = apply_or_raise
    main()
