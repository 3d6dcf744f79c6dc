"""Faust's RocksDB table, opened a partition at a time by whoever owns the partition.

Faust's own access needs a current event, searches every partition without one, and writes RocksDB
before the changelog, so that a crash leaves the store ahead. Here the checkpoint orders the writes.
"""

import shutil
from contextlib import suppress
from typing import Any

import faust
import rocksdict
from faust.stores.rocksdb import Store

# Faust gives each partition 2 GiB of block cache and 192 MiB of memtables.
_BLOCK_CACHE = rocksdict.Cache(32 << 20)
_MEMTABLE_BYTES = 8 << 20


class PartitionedStore(Store):
    def open_partition(self, partition: int) -> Any:
        return self._db_for_partition(partition)

    def close_partition(self, partition: int) -> None:
        """Faust leaves this to the garbage collector, and the lock stays held meanwhile."""
        if (database := self._dbs.pop(partition, None)) is not None:
            with suppress(Exception):  # A store that cannot flush is rebuilt by its next owner.
                database.close()

    def erase_partition(self, partition: int) -> None:
        self.close_partition(partition)
        shutil.rmtree(self.partition_path(partition), ignore_errors=True)

    def _open_for_partition(self, partition: int) -> Any:
        blocks = rocksdict.BlockBasedOptions()
        blocks.set_block_cache(_BLOCK_CACHE)
        blocks.set_bloom_filter(10, False)
        options = rocksdict.Options(raw_mode=True)
        options.create_if_missing(True)
        options.set_block_based_table_factory(blocks)
        options.set_write_buffer_size(_MEMTABLE_BYTES)
        options.set_max_write_buffer_number(2)
        # States are mostly floating-point sums, which do not compress.
        options.set_compression_type(rocksdict.DBCompressionType.none())
        options.set_keep_log_file_num(2)
        return rocksdict.Rdict(str(self.partition_path(partition)), options)


class SeriesTable(faust.Table):
    def _new_store(self) -> PartitionedStore:
        return PartitionedStore("rocksdb://", self.app, self, table_name=self.name)
