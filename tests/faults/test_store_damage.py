"""Damage that RocksDB itself passes over in silence."""

import shutil

import pytest

from floc_stream.worker.durability.mark import STATE_PREFIX
from floc_stream.worker.durability.store import Store, StoreDamagedError
from tests.support.driver import Table

KEYS = [b"%02d" % number for number in range(30)]


def store_in(folder):
    return Store(Table(folder), 0, "changelog")


def write(store, keys, offset):
    store.write([(STATE_PREFIX + key, bytes([offset]) * 700) for key in keys], offset)


@pytest.mark.parametrize("with_states", [False, True])
def test_a_scan_does_not_end_quietly_at_a_bad_block(tmp_path, with_states):
    store = store_in(tmp_path)
    write(store, KEYS, 1)
    assert len(store.states_after(None, 99, with_states)) == len(KEYS)
    store.close()
    (path,) = tmp_path.glob("*.sst")
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 0xFF
    path.write_bytes(content)
    with pytest.raises(StoreDamagedError, match="checksum"):
        store.states_after(None, 99, with_states)


@pytest.mark.parametrize("flushes_kept", [0, 1])
def test_a_store_that_lost_earlier_writes_is_not_trusted(tmp_path, flushes_kept):
    """With its manifest cut short, RocksDB forgets flushed files and still replays the WAL."""
    live, crashed = tmp_path / "live", tmp_path / "crashed"
    table = Table(live)
    store, database = Store(table, 0, "changelog"), table.open_partition(0)
    (manifest,) = live.glob("MANIFEST-*")
    versions = []
    for offset in (1, 2):
        versions.append(manifest.read_bytes())
        write(store, KEYS, offset)
        database.flush()
    write(store, KEYS[:1], 3)
    assert store.position().offset == 3
    shutil.copytree(live, crashed)
    store.close()
    (crashed / manifest.name).write_bytes(versions[flushes_kept])
    with pytest.raises(StoreDamagedError):
        store_in(crashed).position()
