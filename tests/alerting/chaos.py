"""Faults on two copies of `alert`, checked against `scan --incidents` and a real Alertmanager.

A simulated fleet has one fault of its own for each that is done to the service, at the same moment.
"""

import json
import random
import signal
import subprocess
import sys
from collections import Counter
from contextlib import contextmanager

import msgspec
import numpy as np
import pandas as pd
from confluent_kafka import Producer

from floc_stream.engine.config import config_of_keywords
from floc_stream.engine.follow_ups import follow_ups_topic
from floc_stream.engine.observations import Observations
from floc_stream.engine.pipeline import Pipeline
from floc_stream.incidents.announcements import series_topic
from tests.support.alerting import START, Alertmanager, AlertRig, Receiver, event, time_of
from tests.support.cluster import REPLICAS
from tests.support.kafka import create_topic, produce
from tests.support.waiting import wait_until

HOSTS, METRICS = 40, ("cpu", "load", "latency")
INTERVAL, QUIET_ROWS, STEP_ROWS, FAULT_ROWS = 5, 400, 60, 20
WRONG_CLOCKS = {3: 7350, 17: -7350}  # By host: seconds.
PATIENCE = 120


def fleet_file(path, steps, seed):
    """In each step, the next host's metrics rise, and then come back."""
    rows, noise, tables = (
        np.arange(QUIET_ROWS + STEP_ROWS * (steps + 1)),
        np.random.default_rng(seed),
        [],
    )
    step, within = np.divmod(rows - QUIET_ROWS, STEP_ROWS)
    for host in range(HOSTS):
        is_faulty = (step >= 0) & (step < steps) & (step % HOSTS == host) & (within < FAULT_ROWS)
        for metric in METRICS:
            columns = {
                "time": START + INTERVAL * rows + WRONG_CLOCKS.get(host, 0),
                "key": f"h{host}/{metric}",
                "value": 100 + noise.uniform(-1, 1, len(rows)) + 40 * is_faulty,
            }
            tables.append(pd.DataFrame(columns))
    pd.concat(tables).to_parquet(path)


def follow_ups_in(path):
    """Those that `scan` makes its incidents from, and does not print."""
    table, pipeline, found = pd.read_parquet(path), Pipeline(config_of_keywords({})), []
    pipeline.on_follow_up = found.append
    series, keys = table["key"].factorize()
    times, values = table["time"].to_numpy() * 10**6, table["value"].to_numpy(copy=True)
    pipeline.process(Observations([key.encode() for key in keys], series, times, values))
    return msgspec.to_builtins(found)


def scan(*arguments):
    command = [sys.executable, "-m", "floc_stream", "scan", *arguments]
    lines = subprocess.run(command, capture_output=True, check=True).stdout.splitlines()
    return list(map(json.loads, lines))


def step_of(each):
    host = int(each["key"][1:].split("/")[0])
    rows = (time_of(each) - WRONG_CLOCKS.get(host, 0) - START) / INTERVAL
    return max(int(rows - QUIET_ROWS) // STEP_ROWS, 0)


class Chaos(AlertRig):
    def __init__(self, brokers, folder, seed, cluster=None):
        """With a ThreeBrokers as `cluster`, brokers are lost too."""
        self._replicas = REPLICAS if cluster else 1
        super().__init__(brokers, folder, 4, self._replicas)
        self._seed, self._draw, self._cluster = seed, random.Random(seed), cluster
        self._manager = self.enter_context(Alertmanager(folder))
        self._hook = self.enter_context(Receiver())
        self._announce()
        self._follow_ups = follow_ups_topic(self.topic)
        create_topic(brokers, self._follow_ups, 4, replicas=self._replicas)
        self._copies = [self._launch(), self._launch()]
        self.faults = [
            self.kill,
            self.freeze,
            self.outage,
            self.backlog,
            self.refusals,
            self.no_manager,
        ]
        self.faults += [self.lost_broker] * bool(cluster)

    def run(self, steps):
        """Returns the count of each fault and of the pages. Fails if any is lost or false."""
        fleet_file(path := self.folder / "fleet.parquet", steps, self._seed)
        events, expected = scan(path), scan(path, "--incidents", "--group-wait=0.5")
        follow_ups, done = follow_ups_in(path), Counter()
        for step in range(steps):
            if step % len(self.faults) == 0:
                self._draw.shuffle(self.faults)
            fault, own = (
                self.faults[step % len(self.faults)],
                [e for e in events if step_of(e) == step],
            )
            done.update([fault.__name__, *["wrong clock"] * (step % HOSTS in WRONG_CLOCKS)])
            self._active()
            # The fleet's fault begins either before the service's, or in the middle of it.
            own += [each for each in follow_ups if step_of(each) == step]
            begun = [
                each for each in own if not each.get("ends") and each.get("status") != "recovered"
            ]
            early = begun * self._draw.randrange(2)
            self._commit(early)
            with fault(own[0]):
                self._commit([each for each in own if each not in early])
            due = {each["id"] for each in expected if step_of(each["events"][0]) <= step}
            self._await_pages(due & _delivered(expected), f"step {step}: {fault.__name__}")
        return done + self._check(expected)

    @contextmanager
    def kill(self, _):
        (active := self._active()).kill()
        yield
        self._copies[self._copies.index(active)] = self._launch()

    @contextmanager
    def freeze(self, _):
        (active := self._active()).process.send_signal(signal.SIGSTOP)
        yield
        self._copies[1 - self._copies.index(active)].await_ready()
        active.process.send_signal(signal.SIGCONT)

    @contextmanager
    def outage(self, _):
        for copy in self._copies:
            copy.kill()
        yield
        self._copies = [self._launch(), self._launch()]

    @contextmanager
    def backlog(self, first):
        """Endings of nothing fill more than the buffers, and change no incident."""
        with self.outage(first):
            keys, nothing = [f"h{n}/cpu" for n in range(HOSTS)] * 5, {"id": "nothing"}
            filler = (event(key, START, kind="noise", ends=nothing) for key in keys)
            self.publish(each | {"padding": "x" * 150_000} for each in filler)
            yield

    @contextmanager
    def refusals(self, _):
        refused, status = [], self._draw.choice([400, 422, 429, 503])
        self._hook.status = lambda body: refused.append(body) or status
        yield
        wait_until(lambda: len(refused) > 2, "the receiver to refuse", PATIENCE)
        self._hook.status = 200

    @contextmanager
    def no_manager(self, _):
        self._manager.kill()
        yield
        wait_until(lambda: 'alertmanager-1"} 0.0' not in self._failing(), "a failure", PATIENCE)
        self._manager.start()

    @contextmanager
    def lost_broker(self, _):
        wait_until(self._cluster.is_whole, "every replica", PATIENCE)
        broker = self._draw.choice(list(self._cluster.brokers.values()))
        broker.kill()
        yield
        broker.start()

    def _commit(self, records):
        """Publish events and follow-ups in one transaction, as a worker does."""
        if not records:
            return
        producer = Producer({"bootstrap.servers": self.brokers, "transactional.id": self.topic})
        producer.init_transactions(PATIENCE)
        producer.begin_transaction()
        for each in records:
            topic = self._follow_ups if "change" in each else self.topic
            producer.produce(topic, json.dumps(each), each["key"])
        producer.commit_transaction(PATIENCE)

    def _launch(self):
        return self.launch("--alertmanager", self._manager.url, "--webhook", self._hook.url)

    def _active(self):
        def only_active():
            assert all(copy.running for copy in self._copies), [copy.log for copy in self._copies]
            ready = [copy for copy in self._copies if copy.get("/readyz")[0] == 200]
            return len(ready) == 1 and ready[0]

        return wait_until(only_active, "one active copy", PATIENCE)

    def _failing(self):
        lines = self._active().get("/metrics")[1].splitlines()
        return "".join(line for line in lines if line.startswith("floc_alert_sink_failing"))

    def _announce(self):
        topic = create_topic(self.brokers, series_topic(self.topic), 1, replicas=self._replicas)
        value = json.dumps({"labels": {}, "since": None})
        produce(self.brokers, topic, [(f"h{n}/{m}", value) for n in range(HOSTS) for m in METRICS])

    def _paged(self):
        return {alert["labels"]["incident"] for alert in self._manager.told()}

    def _await_pages(self, due, what):
        def have_come():
            return due <= self._paged() & {body["id"] for body in self._hook.bodies}

        try:
            wait_until(have_come, f"the pages of {what}", PATIENCE)
        except AssertionError as error:
            unpaged, logs = due - self._paged(), "\n".join(copy.log for copy in self._copies)
            raise AssertionError(f"{error}. Alertmanager lacks {unpaged}.\n{logs}") from None

    def _check(self, expected):
        def by_id(incidents):
            return {each["id"]: each for each in incidents}

        wait_until(lambda: not self._manager.ask("alerts"), "every alert to end", PATIENCE)
        live, scanned = by_id(self.incidents()), by_id(expected)
        assert live.keys() == scanned.keys(), (live, scanned)
        for identity, each in scanned.items():
            differing = {name: (live[identity][name], own) for name, own in each.items()}
            assert differing.pop("url")[0].endswith(f"/#{identity}")
            assert not (differing := {k: v for k, v in differing.items() if v[0] != v[1]}), (
                differing
            )
        assert self._paged() == by_id(self._hook.bodies).keys() == _delivered(expected)
        assert {body["status"] for body in by_id(self._hook.bodies).values()} == {"resolved"}
        return Counter(incidents=len(expected), pages=len(self._manager.told()))


def _delivered(incidents):
    return {each["id"] for each in incidents if each["severity"] != "info"}
