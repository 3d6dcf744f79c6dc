"""The faults, by name. The seed fixes their order; the scheduler decides where each one lands."""

import os
import random
import shutil
import signal
import time
from collections import Counter
from functools import partial

from tests.faults import damage
from tests.faults.rig import SESSION_TIMEOUT
from tests.faults.rigged_worker import CHECKPOINT_STEPS, RECOVERY_STEP
from tests.support.admin import Admin
from tests.support.cluster import frozen, produce_quota

STALL_TIMEOUT = 20
"""For the workers of a run that strikes the cluster."""


class Chaos:
    def __init__(self, rig, seed, cluster=None, is_primed=False):
        """`cluster` is a ThreeBrokers that nothing else uses. Without one, Kafka is spared."""
        self.done = Counter()
        self._rig, self._cluster = rig, cluster
        self._draw = random.Random(seed)
        self.faults = {
            "SIGKILL at a random moment": self._kill,
            "SIGKILL at a checkpoint step": self._kill_in_checkpoint,
            "SIGKILL during recovery": self._kill_in_recovery,
            "data folder deleted": partial(self._kill, spoil=damage.delete),
            "data folder stale": self._restore_old_folder,
            "WAL truncated": partial(self._kill, spoil=damage.truncate_wal),
            "store file spoiled": partial(self._kill, spoil=damage.spoil_files),
            "state damaged in an SST file": partial(self._restart, spoil=damage.damage_states),
            "SIGTERM and restart": self._restart,
            "frozen at a random moment": self._freeze,
            "frozen at a checkpoint step": self._freeze_in_checkpoint,
            "config reloaded": self._reload,
            "SIGKILL during a reload": self._kill_in_reload,
            "SIGKILL, and a restart with another config": self._kill_and_reconfigure,
        }
        if is_primed:
            self.faults["primed again, the primed topic deleted, and SIGKILL"] = self._unprime
        self._of_workers = list(self.faults)
        if cluster:
            self.faults |= {
                "broker killed for longer than the stall timeout": self._kill_broker,
                "broker frozen for longer than the stall timeout": self._freeze_broker,
                "coordinator killed": self._kill_coordinator,
                "brokers restarted in turn": self._roll_brokers,
                "produce quota": self._impose_quota,
                "partition added": self._add_partition,
            }

    def plan(self, count):
        """Shuffled rounds of every kind. The cluster's faults take long, so they are rarer."""
        names, kinds = [], [*self.faults, *self._of_workers * 3]
        while len(names) < count:
            names += self._draw.sample(kinds, len(kinds))
        return names[:count]

    def inflict(self, name):
        """Strike a worker that is at work. The others may still be recovering from a fault."""
        seats = self._draw.sample(self._rig.seats, len(self._rig.seats))
        self._rig.await_progress()
        self._pause(0, 0.5)
        victim = self._rig.wait(lambda: next((s for s in seats if s.ready), None), "a worker")
        self.faults[name](victim)
        self.done[name] += 1

    def upgrade(self):
        """Replace the earlier release's workers, one at a time."""
        for seat in self._rig.seats:
            self._rig.settle()
            if seat.release:
                seat.stop()
                seat.release = None
                seat.launch()
        self.done["upgrade under load"] += 1

    def _pause(self, least, most):
        end = time.monotonic() + self._draw.uniform(least, most)
        self._rig.wait(lambda: time.monotonic() >= end, "the moment")

    def _relaunch(self, seat, spoil):
        if spoil:
            spoil(seat.worker.data_dir, random.Random(self._draw.random()))
        seat.launch()

    def _kill(self, seat, spoil=None):
        seat.kill()
        self._relaunch(seat, spoil)

    def _restart(self, seat, spoil=None):
        seat.stop()
        self._relaunch(seat, spoil)

    def _reload(self, seat):
        """The other workers notice the change by themselves."""
        self._rig.change_config()
        reloads = seat.worker.log.count("reloaded")
        seat.worker.process.send_signal(signal.SIGHUP)
        self._rig.wait(lambda: seat.worker.log.count("reloaded") > reloads, "the reload")

    def _kill_in_reload(self, seat):
        self._reload(seat)
        self._pause(0, 0.1)
        self._kill(seat)

    def _kill_and_reconfigure(self, seat):
        self._rig.change_config()
        self._kill(seat)

    def _unprime(self, seat):
        self._rig.prime()
        self._rig.delete_primed_topic()
        self._kill(seat)

    def _kill_in_checkpoint(self, seat):
        self._rig.trip(seat, self._draw.choice(CHECKPOINT_STEPS), signal.SIGKILL)

    def _kill_in_recovery(self, seat):
        self._kill(seat, damage.delete)
        self._rig.trip(seat, RECOVERY_STEP, signal.SIGKILL)

    def _restore_old_folder(self, seat):
        """The copy is kept, so each time it is older, and more has been compacted since."""
        folder = seat.worker.data_dir
        backup = folder.with_suffix(".backup")
        if not backup.exists():
            seat.freeze()
            os.waitid(os.P_PID, seat.worker.process.pid, os.WSTOPPED | os.WEXITED | os.WNOWAIT)
            shutil.copytree(folder, backup)
            seat.thaw()
            self._rig.await_progress()
        seat.kill()
        shutil.rmtree(folder)
        shutil.copytree(backup, folder)
        seat.launch()

    def _freeze(self, seat):
        seat.freeze()
        self._thaw_when_replaced(seat)

    def _freeze_in_checkpoint(self, seat):
        self._rig.trip(seat, self._draw.choice(CHECKPOINT_STEPS), signal.SIGSTOP)
        self._thaw_when_replaced(seat)

    def _thaw_when_replaced(self, seat):
        self._pause(SESSION_TIMEOUT, SESSION_TIMEOUT)
        self._rig.await_progress()
        seat.thaw()

    def _any_broker(self):
        return self._draw.choice(list(self._cluster.brokers.values()))

    def _outlast_stall_timeout(self):
        self._pause(STALL_TIMEOUT + 2, STALL_TIMEOUT + 4)
        self._rig.await_progress()

    def _bring_back(self, broker):
        broker.start()
        self._rig.wait(self._cluster.is_whole, "every replica to be in sync")

    def _kill_broker(self, seat):
        (broker := self._any_broker()).kill()
        self._outlast_stall_timeout()
        self._bring_back(broker)

    def _freeze_broker(self, seat):
        with frozen(broker := self._any_broker()):
            self._outlast_stall_timeout()
        self._bring_back(broker)

    def _kill_coordinator(self, seat):
        app, is_transactional = self._rig.app, self._draw.random() < 0.5
        key = f"{app.id}:{app.input}:0" if is_transactional else app.id
        broker = self._rig.wait(lambda: self._cluster.coordinator(key, is_transactional), "it")
        broker.kill()
        self._rig.await_progress()
        self._bring_back(broker)

    def _roll_brokers(self, seat):
        for broker in self._cluster.brokers.values():
            broker.stop()
            self._bring_back(broker)

    def _impose_quota(self, seat):
        with produce_quota(self._cluster.address, 20_000):
            self._pause(STALL_TIMEOUT + 2, STALL_TIMEOUT + 4)

    def _add_partition(self, seat):
        app, traffic = self._rig.app, self._rig.traffic
        Admin(app.brokers).grow(app.input, traffic.partitions + 1)
        self._rig.wait(lambda: traffic.knows_partitions(traffic.partitions + 1), "the partition")
        traffic.partitions += 1
