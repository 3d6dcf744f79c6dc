"""What stock Faust does, and a worker must not."""

import re
import signal

import psutil

from tests.support.fleets import fleet, records
from tests.support.kafka import group_lag
from tests.worker.endings import WITH_TESTS, assert_complete


def test_an_error_in_the_agent_ends_the_worker_and_its_records_are_read_again(new_app):
    app, values = new_app(partitions=1), fleet(series=4, seed=40)
    app.produce(records(values, stop=700))
    worker = app.start(module="tests.worker.failing_agent", env=WITH_TESTS)
    app.drain()
    rest = [("poison", b"not json"), *records(values, start=700)]
    app.produce(rest, batch_num_messages=100)

    assert worker.await_exit() == 1
    assert "RuntimeError: a bug in the agent" in worker.log
    assert group_lag(app.brokers, app.id, app.input) == len(rest)

    app.start()
    assert_complete(app, values)
    assert len(app.dead_letters()) == 1


def test_no_table_routes_no_debugger_and_little_memory_for_rocksdb(new_app):
    app = new_app(partitions=2)
    worker = app.start()

    sockets = psutil.Process(worker.process.pid).net_connections()
    assert [s.laddr for s in sockets if s.status == "LISTEN"] == [("127.0.0.1", worker.port)]
    for route in ("/table/", f"/table/{app.input}/", "/router/", "/graph/"):
        assert worker.get(route)[0] == 404

    worker.process.send_signal(signal.SIGUSR2)
    assert worker.await_exit() == -signal.SIGUSR2
    assert "Pdb" not in worker.log

    # RocksDB starts each store's LOG with the options in force.
    logs = [path.read_text() for path in worker.data_dir.rglob("LOG")]
    assert len(logs) == 2

    def option(name):
        (value,) = {found for log in logs for found in re.findall(rf"\b{name} ?: (\w+)", log)}
        return int(value, 0)

    assert option("write_buffer_size") * option("max_write_buffer_number") <= 32 << 20
    assert option("capacity") <= 32 << 20
    assert option("block_cache"), "the partitions share one cache, at one address"
