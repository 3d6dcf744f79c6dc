"""inspect and the input formats, on a real broker."""

import shlex
from concurrent.futures import ThreadPoolExecutor
from threading import Event

import pytest
from click.testing import CliRunner

from floc_stream.cli.main import commands
from tests.support import producers
from tests.support.fleets import START, comparable, expected_events, fleet
from tests.support.kafka import create_topic, produce, unique
from tests.support.processes import run_cli
from tests.support.producers import publish
from tests.support.registry import MockRegistry, avro_record
from tests.support.runs import run_to_end

VALUES = fleet(series=3, length=600)
KEEP = {"retention.ms": "-1"}  # The records' own timestamps are old.


def send(brokers, topic, *shapes):
    """With several shapes, each series has its own."""
    series = list(zip(VALUES, shapes * len(VALUES), strict=False))
    rows = (
        (START + t, shape(n, START + t, float(VALUES[n][t])))
        for t in range(600)
        for n, shape in series
    )
    publish(brokers, topic, rows)


def inspect(brokers, topic, *flags):
    result = CliRunner().invoke(
        commands, ["inspect", "--brokers", brokers, "--topic", topic, *flags]
    )
    assert result.exit_code == 0, (result.output, result.exception)
    return result.stdout


def suggested(output):
    words = shlex.split(output.splitlines()[-1])
    assert words[:2] == ["floc-stream", "run"]
    assert words[-2:] == ["--kinds", "all"]
    return words[words.index("--app-id") + 2 : -2]


ENVELOPES = (
    producers.debezium_in_connect,
    producers.structured_cloud_event,
    producers.binary_cloud_event,
)


@pytest.mark.parametrize(
    ("shapes", "partitions"),
    [((producers.nested,), 3), (ENVELOPES, 3), ((producers.mqtt,), 1)],
    ids=["nested", "envelopes", "number"],
)
def test_the_suggested_flags_find_the_planted_changes(new_app, shapes, partitions):
    app = new_app(partitions=partitions, input_config=KEEP)
    send(app.brokers, app.input, *shapes)
    output = inspect(app.brokers, app.input)
    assert "Series    3\n" in output
    assert "--repartition" not in output
    run_to_end(app, *suggested(output))
    assert len(expected_events(VALUES)) >= len(VALUES)
    assert comparable(app.events()) == expected_events(VALUES)
    assert app.dead_letters() == []


def test_a_worker_with_the_wrong_format_names_the_flags(new_app):
    app = new_app(partitions=1, input_config=KEEP)
    send(app.brokers, app.input, producers.mqtt)
    app.launch().await_log("Try --format number --key-field @header:mqtt-topic")


def test_null_keys(brokers):
    topic = create_topic(brokers, unique("keyless"), 3, KEEP)
    publish(
        brokers,
        topic,
        ((t, producers.keyless("a\x1b[2J", t, t / 2)) for t in range(START, START + 90)),
    )
    output = inspect(brokers, topic)
    assert suggested(output)[-1] == "--repartition"
    assert "temp (number)" in output
    assert "0x611b5b324a" in output


def test_a_registry_topic_shows_its_fields(brokers):
    topic = create_topic(brokers, unique("avro"), 1)
    at = {"type": "long", "logicalType": "timestamp-millis"}
    rows = [{"device": f"d{n % 2}", "at": (START + n) * 1000, "temp": n % 3} for n in range(20)]
    with MockRegistry() as registry:
        serialize = registry.serializer("avro", avro_record(device="string", at=at, temp="double"))
        produce(brokers, topic, [(None, serialize(row)) for row in rows])
        output = inspect(brokers, topic, "--registry-url", registry.url)
        with_password = inspect(
            brokers, topic, "--registry-url", registry.url.replace("//", "//me:hunter2@")
        )
    flags = "--format registry --key-field device --time-field at --value-field temp"
    assert suggested(output) == [*flags.split(), "--registry-url", registry.url]
    assert "Series    2\n" in output
    assert "hunter2" not in with_password
    refused = CliRunner().invoke(commands, ["inspect", "--brokers", brokers, "--topic", topic])
    assert "add --registry-url" in str(refused.exception)


def test_a_busy_transactional_topic(brokers):
    topic = create_topic(brokers, unique("busy"), 2)
    batch = [producers.plain(f"s{n % 9}", START + n, n % 5)[:2] for n in range(500)]
    produce(brokers, topic, batch, transactional_id=topic)
    done = Event()

    def keep_busy():
        for _ in range(200):
            if not done.is_set():
                produce(brokers, topic, batch)

    with ThreadPoolExecutor() as pool:
        writer = pool.submit(keep_busy)
        try:
            assert "100 records from 2 partition" in inspect(brokers, topic, "--sample", "100")
            assert not writer.done()
        finally:
            done.set()


@pytest.mark.parametrize(
    ("records", "message"),
    [([], "has no committed records"), ([(None, b"\xff\x1b")], "no known format fits")],
)
def test_a_topic_with_nothing_to_read(brokers, records, message):
    topic = create_topic(brokers, unique("unread"), 2)
    produce(brokers, topic, records)
    result = run_cli("inspect", "--brokers", brokers, "--topic", topic)
    assert result.returncode != 0
    [line] = result.stderr.splitlines()
    assert message in line
