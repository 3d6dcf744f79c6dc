"""Running one contender, and reading its speed off the progress that it prints."""

import json
import os
import signal
import subprocess
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import psutil

from tests.support.waiting import wait_until

PATIENCE = 600


class Sample(NamedTuple):
    time: float
    records: int
    cpu: float
    memory: int
    """The largest resident size so far."""


@dataclass(frozen=True)
class Speed:
    rate: float
    cpu: float
    """Microseconds a record."""
    memory: float
    """Megabytes."""


def between(first: Sample, last: Sample) -> Speed:
    records = last.records - first.records
    cpu = 1e6 * (last.cpu - first.cpu) / records
    return Speed(records / (last.time - first.time), cpu, last.memory / 1e6)


class Run:
    """A process that prints a line `done N` as it works."""

    def __init__(self, command: list[str], job: dict, log: Path, cwd: Path | None) -> None:
        self.samples: list[Sample] = []
        self.log = log
        self.started = time.monotonic()
        environment = os.environ | {"PEER_JOB": json.dumps(job)}
        with log.open("w") as errors:
            self.process = psutil.Popen(
                command, cwd=cwd, env=environment, stdout=subprocess.PIPE, stderr=errors
            )
        threading.Thread(target=self._follow, daemon=True).start()

    @property
    def records(self) -> int:
        return self.samples[-1].records if self.samples else 0

    def cpu(self) -> float:
        return sum(self.process.cpu_times()[:2])

    def reach(self, records: int, within: float = PATIENCE) -> Sample:
        """The first sample at `records` or more; the latest one if that takes over `within` s."""
        deadline = time.monotonic() + within

        def is_over() -> bool:
            if self.process.poll() is not None:
                raise RuntimeError(f"a contender ended early:\n{self.log.read_text()[-3000:]}")
            return self.records >= records or bool(self.samples and time.monotonic() > deadline)

        wait_until(is_over, f"{records} records; see {self.log}", PATIENCE)
        return next((s for s in self.samples if s.records >= records), self.samples[-1])

    def drain(self, total: int, skip: int = 0, seconds: float = 6.0) -> Speed:
        """Its speed after `skip` records and a short run-up, for `seconds` or to near the end."""
        self.reach(max(skip, 1))
        first = self.reach(skip + (total - skip) // 10, within=2)
        return between(first, self.reach(int(total * 0.97), within=seconds))

    def stop(self) -> None:
        self.process.send_signal(signal.SIGTERM)
        self.process.wait(PATIENCE)

    def kill(self) -> None:
        if self.process.poll() is None:
            self.process.kill()
        self.process.wait()

    def _follow(self) -> None:
        peak = 0
        for line in self.process.stdout:
            if line.startswith(b"done "):
                try:
                    peak = max(peak, self.process.memory_info().rss)
                    self.samples.append(Sample(time.monotonic(), int(line[5:]), self.cpu(), peak))
                except psutil.Error:
                    return


@contextmanager
def running(command: list[str], job: dict, log: Path, cwd: Path | None = None) -> Iterator[Run]:
    run = Run(command, job, log, cwd)
    try:
        yield run
    finally:
        run.kill()
