"""Supervised workers under continuous input, and the verdict on what they published."""

import json
import os
import re
import signal
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from confluent_kafka import Consumer, KafkaException, TopicPartition

from tests.faults import rigged_worker
from tests.faults.context import CONFIG as CONTEXT
from tests.faults.oracle import Outcome, differences, outcome_of, with_fields
from tests.faults.rollups import CONFIG as ROLLUPS
from tests.faults.rollups import LATENESS, has_saved_every_window
from tests.faults.traffic import HISTORY_ROUNDS, PARTITIONS, WARMUP, Traffic, history
from tests.support.admin import Admin
from tests.support.cluster import REPLICAS, SAFE
from tests.support.fleets import START
from tests.support.kafka import create_topic, group_lag, unique
from tests.support.processes import run_cli
from tests.support.waiting import wait_until
from tests.support.workers import START_TIMEOUT, App

SESSION_TIMEOUT = 2
TINY_CACHE = ("--cache-mb", 0.01)

_SENSOR = re.compile(r"sensor-\d+-\d+")
_ROOT = Path(__file__).parents[2]
_DETECTOR = ("--warmup", WARMUP, "--no-habits")
# So that compaction runs during the faults.
_CHANGELOG = {"cleanup.policy": "compact", "segment.ms": 10_000, "min.cleanable.dirty.ratio": 0.1}


def _config_of(context, rollups):
    common = (
        f'label_pattern = "sensor-{{line}}-{{number}}"\nlateness = {LATENESS if rollups else 1}'
    )
    return common * (context or rollups) + CONTEXT * context + ROLLUPS * rollups


class Seat:
    """A data folder and flags, and the latest worker that was started with them."""

    def __init__(self, app, order, flags, env):
        self.supervised = False
        self.worker = None
        self.order = order
        self.release = None
        """The checkout of an earlier release, to run in place of this one."""
        self._app, self._flags = app, flags
        self._env = env | {"FAULT_ORDER": str(order)}

    @property
    def ready(self):
        return self.supervised and self.worker.get("/readyz")[0] == 200

    def launch(self):
        module, env = rigged_worker.__name__, self._env
        if self.release:
            module, env = (
                "floc_stream",
                env | {"PYTHONPATH": str(self.release), "PYTHONSAFEPATH": "1"},
            )
        self.worker = self._app.launch(*self._flags, data=self.order.stem, module=module, env=env)
        self.supervised = True

    def kill(self):
        self.supervised = False
        self.worker.kill()

    def stop(self):
        self.supervised = False
        self.worker.process.terminate()
        return self.worker.await_exit()

    def freeze(self):
        self.worker.process.send_signal(signal.SIGSTOP)

    def thaw(self):
        self.worker.process.send_signal(signal.SIGCONT)

    def set_tripwire(self, step, sent):
        draft = self.order.with_suffix(".draft")
        draft.write_text(f"{step} {sent.name}")
        draft.replace(self.order)


@dataclass(frozen=True)
class Verdict:
    records: int
    expected: Outcome
    differences: dict

    @property
    def failures(self):
        return {kind: count for kind, count in self.differences.items() if count}


class Rig:
    """Every wait also plays the supervisor, which restarts a worker that exits with an error."""

    def __init__(
        self,
        brokers,
        folder,
        seed=0,
        replicas=1,
        repartition=False,
        detector=_DETECTOR,
        rollups=False,
        context=False,
    ):
        repartition = repartition or context
        safe = SAFE if replicas > 1 else {}
        topic = create_topic(brokers, unique("in"), PARTITIONS, safe, replicas)
        self.app = App(brokers, folder, input=topic)
        self.exits = []
        """The last words of each worker that ended by itself."""
        self._detector = detector
        self._flags = (*detector, *("--repartition", "--reorder-window", 0.3) * repartition)
        self._config, self._first_config = folder / "floc.toml", folder / "first.toml"
        for path in (self._config, self._first_config):
            path.write_text(_config_of(context, rollups))
        self._reloads = 0
        self._has_rollups, self._has_context = rollups, context
        self._primed_counts = Counter()
        self.seats = []
        self._folder = folder
        self._undisturbed = App(brokers, folder, input=self.app.input)
        self._repartition = repartition
        if repartition:
            for app in (self.app, self._undisturbed):
                app.changelog = f"{app.internal}-changelog"
        self._offsets = Consumer(
            {
                "bootstrap.servers": brokers,
                "group.id": self.app.id,
                "enable.auto.commit": False,
                "isolation.level": "read_uncommitted",  # Else it waits for open transactions.
                "reconnect.backoff.max.ms": 500,
                "socket.timeout.ms": 4000,
                "log_level": 0,
            }
        )
        create_topic(brokers, self.app.changelog, PARTITIONS, _CHANGELOG | safe, replicas)
        self.traffic = Traffic(brokers, self.app.input, seed, context)

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.traffic.stop()
        self.app.close()
        self._undisturbed.close()
        self._offsets.close()

    def add_worker(self, *flags, release=None, **env):
        order = self._folder / f"seat-{len(self.seats)}.order"
        flags = (
            *self._flags,
            "--config",
            self._config,
            "--session-timeout",
            SESSION_TIMEOUT,
            *flags,
        )
        path = os.pathsep.join(filter(None, [str(_ROOT), os.environ.get("PYTHONPATH")]))
        if release:  # It would give its topics one replica.
            flags += ("--replication-factor", REPLICAS)
        self.seats.append(Seat(self.app, order, flags, os.environ | env | {"PYTHONPATH": path}))
        self.seats[-1].release = release
        self.seats[-1].launch()
        return self.seats[-1]

    def prime(self):
        """Give a history to the app, and the first time also to the undisturbed one."""
        lines = list(history(self._has_context))
        (path := self._folder / "history.jsonl").write_text("\n".join(lines))
        for app in (self.app,) if self._primed_counts else (self.app, self._undisturbed):
            flags = *app.flags, *self._detector, "--config", self._first_config
            result = run_cli("prime", path, *flags)
            assert result.returncode == 0, result.stderr
            assert result.stdout.startswith("primed 0 ") == bool(self._primed_counts), result.stdout
        self._primed_counts = Counter(json.loads(line)["key"] for line in lines)

    def delete_primed_topic(self):
        """As the manual allows, once the app has read every series."""
        self.wait(lambda: self.traffic.round > HISTORY_ROUNDS, "the rollups' first windows")
        self.await_progress()
        names = self.app.record_counts
        self.wait(lambda: names().keys() >= self._primed_counts.keys(), "the primed states")
        Admin(self.app.brokers).delete(f"{self.app.id}-{self.app.input}-primed")

    def wait(self, condition, what):
        def supervised():
            for seat in self.seats:
                if seat.supervised and not seat.worker.running:
                    assert seat.worker.process.returncode, f"a worker left:\n{seat.worker.log}"
                    last_words = [
                        f"status {seat.worker.process.returncode}: {seat.worker.log[-300:]}"
                    ]
                    # An earlier release must refuse a partition that this one has upgraded.
                    if not (seat.release and "newer release" in "".join(last_words)):
                        self.exits += last_words * (
                            seat.worker.process.returncode != -signal.SIGKILL
                        )
                    seat.release = None
                    seat.launch()
            return condition()

        try:
            return wait_until(supervised, what, START_TIMEOUT)
        except AssertionError as error:
            logs = "\n".join(seat.worker.log[-2000:] for seat in self.seats)
            raise AssertionError(f"{error}:\n{logs}") from None

    def trip(self, seat, step, sent):
        """Return once the seat's worker has sent itself a signal at `step`."""
        seat.set_tripwire(step, sent)
        self.wait(lambda: not seat.order.exists(), f"a worker to reach {step!r}")

    def change_config(self):
        """Write one that changes no result, unless a replay of published records meets it."""
        published = self.traffic.round
        self.await_progress()
        self._reloads += 1
        text = self._first_config.read_text()
        text += f'[[rules]]\nmatch = "sensor-*-{self._reloads % 10}"\nmin-jump = 0\n'
        if not self._repartition:  # Else the detectors may trail what the group reports.
            text += f'[[windows]]\nmatch = "sensor-*"\nfrom = 0\nuntil = {START + published}\n'
        draft = self._config.with_suffix(".draft")
        draft.write_text(text)
        draft.replace(self._config)

    def await_progress(self):
        """Wait until every partition's output is published for input sent after this call."""
        begun = self.traffic.round
        self.wait(lambda: self.traffic.delivered_round > begun + 1, "new input")
        self._await_reported()

    def _await_reported(self):
        goal = dict(self.traffic.ends)

        def is_reached():
            reported = self._reported()
            return all(reported.get(number, -1) >= end for number, end in goal.items())

        self.wait(is_reached, "the workers to catch up")

    def settle(self):
        seats = [seat for seat in self.seats if seat.supervised]
        self.wait(lambda: all(seat.ready for seat in seats), "every worker to be ready")
        self.await_progress()

    @property
    def log(self):
        return "".join(worker.log for worker in self.app.workers)

    @property
    def skipped_in_replays(self):
        return sum(map(int, re.findall(rf"{rigged_worker.SKIPPED} (\d+)", self.log)))

    def finish(self, fields=None):
        """End the input and the workers, and compare with one plain worker on the same topic."""
        plain = self._undisturbed.launch(
            *self._flags, "--config", self._first_config, "--session-timeout", 60
        )
        self.settle()
        self.traffic.finish()
        self._await_reported()
        self.wait(lambda: self._is_drained(self.app), "the internal topic to be read")
        # A worker that was fenced a moment ago may have left its successor a replay to do.
        self.wait(self._is_all_saved, "every state to be saved")
        for seat in self.seats:
            seat.kill()
        self._undisturbed.drain()
        self.wait(lambda: self._is_drained(self._undisturbed), "the internal topic to be read")
        plain.stop()

        expected = outcome_of(self._undisturbed)
        assert expected.events, "the input has no changes to find"
        assert expected.follow_ups or "classic" in self._flags
        of_plain = {key: count for key, count in expected.counts.items() if _SENSOR.fullmatch(key)}
        assert of_plain == self.traffic.readable + self._primed_counts, (
            "the undisturbed run miscounted"
        )
        assert any(key.startswith(b"sum") for key, _ in expected.events) == self._has_rollups
        assert len(expected.dead_letters) == self.traffic.unreadable > 0
        outcomes = outcome_of(self.app), expected
        found = differences(*(with_fields(each, fields) if fields else each for each in outcomes))
        found["workers that gave up"] = len(self.exits)
        found["unexplained crashes"] = self.log.count("the worker failed")
        return Verdict(self.traffic.readable.total() + self.traffic.unreadable, expected, found)

    def _is_drained(self, app):
        if self._has_rollups and not has_saved_every_window(app, self.traffic.round):
            return False
        return not self._repartition or group_lag(app.brokers, app.id, app.internal) == 0

    def _is_all_saved(self):
        return all(mark.resume == mark.published for mark in self.app.marks().values())

    def _reported(self):
        wanted = [TopicPartition(self.app.input, number) for number in self.traffic.ends.copy()]
        try:
            return {tp.partition: tp.offset for tp in self._offsets.committed(wanted, 2)}
        except KafkaException:  # The broker is coming back.
            return {}
