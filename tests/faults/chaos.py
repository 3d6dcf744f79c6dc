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


class Chaos:
    def __init__(self, rig, seed, kafka=None):
        """`kafka` is a LocalKafka that nothing else uses. Without one, the broker is spared."""
        self.done = Counter()
        self._rig, self._kafka = rig, kafka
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
        }
        if kafka:
            self.faults["broker killed"] = self._kill_broker
            self.faults["broker stalled"] = self._stall_broker

    def plan(self, count):
        """Shuffled rounds of every kind, so that a short run misses as few as it can."""
        names = []
        while len(names) < count:
            names += self._draw.sample(list(self.faults), len(self.faults))
        return names[:count]

    def inflict(self, name):
        """Strike a worker that is at work. The others may still be recovering from a fault."""
        seats = self._draw.sample(self._rig.seats, len(self._rig.seats))
        self._rig.await_progress()
        self._pause(0, 0.5)
        victim = self._rig.wait(lambda: next((s for s in seats if s.ready), None), "a worker")
        self.faults[name](victim)
        self.done[name] += 1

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

    def _kill_broker(self, seat):
        self._kafka.kill()
        self._kafka.start()

    def _stall_broker(self, seat):
        os.kill(self._kafka.pid, signal.SIGSTOP)
        try:
            self._pause(1, 4 * SESSION_TIMEOUT)
        finally:
            os.kill(self._kafka.pid, signal.SIGCONT)
