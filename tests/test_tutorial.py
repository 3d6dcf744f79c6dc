"""The tutorial's steps, in order, with the shared broker in place of its own."""

import json
import subprocess
from contextlib import ExitStack

from floc_stream.kafka.cluster import Cluster
from floc_stream.kafka.connection import Connection
from tests.support import pages
from tests.support.kafka import read_all, unique
from tests.support.pages import ROOT
from tests.support.processes import cli_command, run_cli
from tests.support.waiting import wait_until
from tests.support.workers import START_TIMEOUT

PAGE = ROOT / "docs" / "tutorial.md"


def test_the_tutorial_ends_in_one_incident(brokers, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(next(pages.blocks(PAGE, "python")).text, {})
    name = unique("pumps")
    steps = {
        command.arguments[0]: [
            w if "." in w else w.replace("pumps", name) for w in command.arguments
        ]
        for command in pages.commands(PAGE)
    }
    assert list(steps) == ["scan", "broker", "send", "inspect", "run", "tail", "alert"]

    def finish(step):
        result = run_cli(*steps[step], *["--brokers", brokers] * (step != "scan"))
        assert result.returncode == 0, result.stderr
        return result.stdout

    def changes(output):
        return sorted(
            (event["key"], event["type"]) for event in map(json.loads, output.splitlines())
        )

    def start(step):
        process = subprocess.Popen(
            cli_command(*steps[step], "--brokers", brokers, "--web-port", "0")
        )
        stack.callback(process.wait)
        stack.callback(process.kill)

    expected = [(key, kind) for key in ("l4/p2", "l4/p3") for kind in ("jump", "spike")]
    assert changes(finish("scan")) == expected
    finish("send")
    assert f"--output {name}-changes --app-id floc-{name}" in finish("inspect")
    with ExitStack() as stack:
        start("run")
        wait_until(lambda: len(committed(brokers, f"{name}-changes")) == 4, "events", START_TIMEOUT)
        assert changes(finish("tail")) == expected
        start("alert")
        found = wait_until(
            lambda: committed(brokers, f"{name}-incidents"), "an incident", START_TIMEOUT
        )
    incident = json.loads(found[-1].value())
    assert (incident["status"], incident["labels"], incident["series_count"]) == (
        "open",
        {"line": "l4"},
        2,
    )
    assert len({record.key() for record in found}) == 1


def committed(brokers, topic):
    return read_all(brokers, topic) if Cluster(Connection(brokers=brokers)).topic(topic) else []
