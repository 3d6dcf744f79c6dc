"""send from Prometheus: the manual's whole path on real servers, and the waiting on a fake one."""

import json
import subprocess
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from floc_stream.cli.main import commands
from floc_stream.engine.naming import tagged_series
from floc_stream.engine.observations import Observations
from floc_stream.prometheus import follow, outlet
from tests.support.alerting import Alertmanager, launch_alert
from tests.support.kafka import read_all
from tests.support.processes import cli_command, free_port, run_cli
from tests.support.prometheus import backfill, prometheus
from tests.support.waiting import wait_until

HOSTS, ROWS = ("db 1", "db,2"), 900


def test_the_path_from_a_backtest_to_a_phone(app, tmp_path):
    """The second host jumps after the primed history. Prometheus fails, and send is killed."""
    times = int(time.time()) - 10 * np.arange(ROWS)[::-1]
    values = np.random.default_rng(0).normal(50, 1, (2, ROWS)).round(3)
    values[1, -30:] += 40
    lines = (
        f'load{{host="{host}"}} {value} {moment}\n'
        for host, series in zip(HOSTS, values, strict=True)
        for moment, value in zip(times, series, strict=True)
    )
    backfill(tmp_path, lines)
    port, log = free_port(), tmp_path / "send.log"
    scrape = {"job_name": "own", "static_configs": [{"targets": [f"127.0.0.1:{port}"]}]}
    config = json.dumps({"global": {"scrape_interval": "200ms"}, "scrape_configs": [scrape]})
    source = "--prometheus", f"127.0.0.1:{port}", "--query", "load"

    def sent(name):
        records = (json.loads(each.value()) for each in read_all(app.brokers, app.input))
        return [each["timestamp"] for each in records if each["name"] == name]

    def await_more_scrapes():
        count = len(sent("up"))
        wait_until(lambda: len(sent("up")) > count + 2, "live samples")

    with ExitStack() as running, log.open("a") as output:

        def start_sending(*flags):
            flags += "--query", "up", "--brokers", app.brokers, "--topic", app.input
            command = cli_command("send", *source, *flags, "--follow", "--follow-delay", "1s")
            process = running.enter_context(subprocess.Popen(command, stderr=output))
            running.callback(process.kill)
            return process

        manager = running.enter_context(Alertmanager(tmp_path))
        with prometheus(tmp_path, config=config, port=port):
            (expected,) = map(json.loads, run_cli("scan", *source).stdout.splitlines())
            history = "--until", str(times[-100]), "--format", "prometheus"
            assert "primed 2 series" in run_cli("prime", *source, *app.flags, *history).stdout
            first = start_sending("--from", str(times[-120]))
            app.launch("--format", "prometheus")
            await_more_scrapes()
        wait_until(lambda: "trying again" in log.read_text(), "send to notice the outage")
        alert = launch_alert(app.brokers, app.output, tmp_path, "--alertmanager", manager.url)
        running.callback(alert.kill)
        with prometheus(tmp_path, config=config, port=port):
            await_more_scrapes()
            second = start_sending()
            assert first.wait(60) == 1 and "another send now follows" in log.read_text()
            second.kill()
            last = start_sending("--from", "1d")
            await_more_scrapes()
            last.terminate()
            assert last.wait(60) == 0
            followed, whole = sent("up"), f"{app.input}-whole"
            once = ["send", *source[:3], "up", "--brokers", app.brokers, "--topic", whole]
            assert CliRunner().invoke(commands, [*once, "--from", "1h"]).exit_code == 0
        stored = [json.loads(each.value())["timestamp"] for each in read_all(app.brokers, whole)]
        assert followed == stored[: len(followed)] and len(sent("load")) == 2 * 120
        (told, *_) = wait_until(manager.told, "a page")
    assert told["labels"]["host"] == "db,2"
    (event,) = (each for each in app.events() if each["key"].startswith("load"))
    same = "key", "labels", "summary", "decided_index"
    assert [event[name] for name in same] == [expected[name] for name in same]


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ([], "give a FILE to send, or --prometheus"),
        (["a.csv", "--follow"], "--follow needs --prometheus"),
        (["a.csv", "--query", "up"], "--query does not apply to a file"),
        (["--prometheus", "127.0.0.1:1", "--follow", "--until", "1h"], "not both"),
    ],
)
def test_a_mistake_is_named(flags, said):
    assert said in str(CliRunner().invoke(commands, ["send", "--topic", "t", *flags]).exception)


class Server:
    """Stands for both the server and the clock. A sample is (host, its time, when it is stored)."""

    def __init__(self, samples):
        self.samples, self.now = samples, 0

    def time(self):
        return self.now

    monotonic = time

    def pages(self, start, end):
        found = [(h, t) for h, t, at in self.samples if start < t * 1e6 <= end and at <= self.now]
        hosts = sorted({host for host, _ in found})
        series = np.array([hosts.index(host) for host, _ in found], np.int64)
        times = np.array([moment * 10**6 for _, moment in found], np.int64)
        keys = [tagged_series("up", {"host": host}) for host in hosts]
        return [(end, Observations(keys, series, times, times * 0.0))] if start < end else []


def followed(samples, monkeypatch):
    """The samples that are read with a delay of 60 s."""
    monkeypatch.setattr(follow, "time", server := Server(samples))
    follower, read = follow.Follower(server, 0, 60.0, True), []
    for server.now in range(0, 3000, 10):
        for page in follower.poll():
            rows = zip(page.series, page.times // 10**6, strict=True)
            read += [(page.keys[series].labels["host"], moment) for series, moment in rows]
    return sorted(read)


def test_late_samples_and_a_replayed_backlog_are_waited_for(monkeypatch, caplog):
    """Nothing arrives from 600 s to 1,800 s, and then one host's backlog is 40 s behind."""
    samples = [
        (host, moment, (1800 if 600 < moment < 1800 else moment) + lateness)
        for host, lateness in (("a", 0), ("b", 40))
        for moment in range(15, 2500, 15)
    ]
    assert followed(samples, monkeypatch) == [sample[:2] for sample in samples]
    assert not caplog.text


def test_samples_that_come_later_than_the_delay_are_warned_of(monkeypatch, caplog):
    samples = [(h, t, t + late) for h, late in (("a", 0), ("b", 300)) for t in range(15, 900, 15)]
    followed(samples, monkeypatch)
    assert "such as of up,host=b" in caplog.text and "raise --follow-delay" in caplog.text


def test_a_transaction_never_parts_the_samples_of_one_time(monkeypatch):
    monkeypatch.setattr(outlet, "_TRANSACTION_SAMPLES", 2)
    times = np.array([3, 1, 1, 1, 2, 3, 4])
    parts = outlet.transactions_of(Observations([b"a"], 0 * times, times, 0.0 * times))
    assert [part.times.tolist() for part in parts] == [[1, 1, 1, 2], [3, 3], [4]]


def test_a_position_of_version_1_opens_and_a_newer_one_is_refused():
    stored = (Path(__file__).parents[1] / "fixtures/position-v1.json").read_bytes()
    assert outlet.decode_position(stored, "t").sent_until == 1_767_607_200_250_000
    with pytest.raises(outlet.CannotResumeError, match="format version 2"):
        outlet.decode_position(stored.replace(b"[1,", b"[2,"), "t")
