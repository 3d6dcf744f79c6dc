import json
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import pytest
from confluent_kafka import Producer

from floc_stream.engine.context.words import value_of
from floc_stream.errors import FlocError
from floc_stream.files.reader import read_observations
from floc_stream.files.settings import FileSettings
from floc_stream.formats.decoders import build_decoder
from floc_stream.formats.records import Records
from floc_stream.formats.settings import FormatSettings
from floc_stream.kafka.cluster import Cluster
from floc_stream.kafka.connection import Connection
from floc_stream.kafka.publish import Publisher
from tests.support.kafka import create_topic, produce, read_all, unique
from tests.support.processes import cli_command, run_cli


def by_series(observations):
    found = {}
    for series, time, value in zip(
        observations.series, observations.times, observations.values, strict=True
    ):
        found.setdefault(observations.keys[series], []).append((time, str(value)))
    return found


def test_a_worker_would_see_what_scan_sees(brokers, tmp_path):
    path, topic = tmp_path / "readings.csv", unique("send")
    times = ["0", "0.001", "1", "1969-12-31", "2026-01-05 10:00:00", "1700000000123456789"]
    rows = [f"{key},{time},{n / 3}\n" for n, time in enumerate(times) for key in ("21", "foobar")]
    path.write_text("key,timestamp,value\n" + "".join(rows) + "21,5,\n,5,1\n")
    flags = ["--brokers", brokers, "--topic", topic, "--partitions", 7, "--timezone", "Asia/Tokyo"]
    result = run_cli("send", path, *flags)
    assert (result.returncode, result.stderr) == (0, f"sent 14 observations to {topic}\n")

    messages = read_all(brokers, topic)
    keys, values = [m.key() for m in messages], [m.value() for m in messages]
    records = Records(topic, 0, np.arange(14), np.full(14, -1), keys, values, [()] * 14)
    [scanned] = read_observations(path, FileSettings(timezone="Asia/Tokyo"))
    decoded = build_decoder(FormatSettings()).decode(records)
    assert by_series(decoded.observations) == by_series(scanned)
    # The hashes are those of Java's murmur2, from Apache Kafka's own tests.
    java = {b"21": -973932308, b"foobar": -790332482}
    placed = {(m.key(), m.partition()) for m in messages if m.key()}
    assert placed == {(key, (hashed & 0x7FFFFFFF) % 7) for key, hashed in java.items()}


def test_the_words_of_a_state_and_a_rule_s_mode_are_sent(brokers, tmp_path):
    path, config, topic = tmp_path / "pumps.csv", tmp_path / "floc.toml", unique("send")
    path.write_text("timestamp,pump,flow,status,recipe\n1700000000,p1,2.5,on,strawberry jam\n")
    config.write_text('[[rules]]\nmatch = "p*"\nmode = "recipe"\n')
    flags = ["--brokers", brokers, "--topic", topic, "--when", "status", "--config", config]
    assert run_cli("send", path, *flags).returncode == 0
    sent = {m.key(): json.loads(m.value())["value"] for m in read_all(brokers, topic)}
    assert sent == {b"p1": 2.5, b"p1/status": "on", b"p1/recipe": value_of("strawberry jam")}


def test_an_unreadable_file_creates_no_topic(brokers):
    topic = unique("send")
    result = run_cli("send", "-", "--brokers", brokers, "--topic", topic, input="value\nwarm\n")
    assert result.returncode == 2
    assert "'warm' in column 'value' is not a number" in result.stderr
    assert Cluster(Connection(brokers=brokers)).topic(topic) is None


def test_a_refused_record_is_an_error(brokers):
    topic = create_topic(brokers, unique("small"), 1, {"max.message.bytes": "1000"})
    with (
        pytest.raises(FlocError, match=r"cannot publish.*too large"),
        Publisher(Connection(brokers=brokers), topic) as publisher,
    ):
        publisher.send(b"k", np.random.default_rng(0).bytes(5000))


def test_tail_prints_committed_json_up_to_the_end(brokers):
    topic = create_topic(brokers, unique("tail"), 3)
    records = [(b"k", b'{\n"n": 1}'), (b"k", b"junk"), (b"k", None), (b"k", b'{"n": 2}')]
    produce(brokers, topic, records, transactional_id=unique("writer"))
    aborter = Producer({"bootstrap.servers": brokers, "transactional.id": unique("aborter")})
    aborter.init_transactions(60)
    aborter.begin_transaction()
    aborter.produce(topic, b'{"n": 3}', b"k")
    aborter.flush(60)
    aborter.abort_transaction(60)

    result = run_cli("tail", "--brokers", brokers, "--topic", topic, "--no-follow")
    assert (result.returncode, result.stdout) == (0, '{"n":1}\n{"n":2}\n')
    assert result.stderr.count("not JSON") == 2


def test_tail_names_a_missing_topic(brokers):
    result = run_cli("tail", "--brokers", brokers, "--topic", unique("absent"))
    assert result.returncode == 1
    assert "does not exist" in result.stderr


@contextmanager
def tailing(brokers, topic):
    """A running `tail`, and a function that waits for its next line."""
    command = cli_command("tail", "--brokers", brokers, "--topic", topic)
    with (
        subprocess.Popen(
            command,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
        ) as process,
        ThreadPoolExecutor(1) as reader,
    ):
        try:
            yield process, lambda: json.loads(reader.submit(process.stdout.readline).result(60))
        finally:
            process.kill()


@pytest.mark.parametrize("ending", ["Ctrl-C", "closed pipe"])
def test_tail_follows_and_ends_quietly(brokers, ending):
    topic = create_topic(brokers, unique("tail"), 2)
    produce(brokers, topic, [(b"k", b'{"n": 1}')])
    with tailing(brokers, topic) as (process, next_line):
        assert next_line() == {"n": 1}
        produce(brokers, topic, [(b"k", b'{"n": 2}')])
        assert next_line() == {"n": 2}
        if ending == "Ctrl-C":
            process.send_signal(signal.SIGINT)
        else:
            process.stdout.close()
            produce(brokers, topic, [(b"k", b'{"n": 3}')])
        assert (process.wait(60), process.stderr.read()) == (0, b"")
