"""Real worker processes on a real broker."""

import json
import shutil
import signal
import subprocess
import sys
import urllib.error
import urllib.request

from floc_stream.engine.state import headers_of
from floc_stream.worker.durability.mark import MARK_KEY, STATE_PREFIX, decode_mark
from tests.support.kafka import create_topic, group_lag, produce, read_all, unique
from tests.support.processes import free_port
from tests.support.waiting import wait_until

# The first start in a new environment compiles the kernels, perhaps beside other tests.
START_TIMEOUT = 240


class Worker:
    def __init__(self, command, data_dir, log_path, env=None):
        self.port = free_port()
        self.data_dir = data_dir
        self._log_path = log_path
        command = [*command, *("--data-dir", data_dir) * bool(data_dir), "--web-port", self.port]
        with log_path.open("w") as log:
            self.process = subprocess.Popen(
                list(map(str, command)), stdout=log, stderr=log, env=env
            )

    @property
    def log(self):
        return self._log_path.read_text()

    @property
    def running(self):
        return self.process.poll() is None

    def get(self, path):
        """The status and text of an HTTP answer; status 0 if there is none."""
        try:
            with urllib.request.urlopen(f"http://127.0.0.1:{self.port}{path}", timeout=5) as reply:
                return reply.status, reply.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()
        except OSError:
            return 0, ""

    def await_ready(self):
        def is_ready():
            assert self.running, self.log
            return self.get("/readyz")[0] == 200

        wait_until(is_ready, "the worker to be ready", START_TIMEOUT)
        return self

    def await_log(self, text):
        try:
            wait_until(lambda: text in self.log, f"{text!r} in the log", START_TIMEOUT / 2)
        except AssertionError as error:
            raise AssertionError(f"{error}:\n{self.log}") from None

    def await_exit(self, timeout=START_TIMEOUT / 2):
        wait_until(lambda: not self.running, "the worker to exit", timeout)
        return self.process.returncode

    def stop(self):
        self.process.send_signal(signal.SIGTERM)
        assert self.await_exit() == 0, self.log

    def kill(self):
        self.process.kill()
        self.process.wait()


class App:
    """An app id with its own topics, and the workers started under it."""

    def __init__(self, brokers, folder, partitions=4, input_config=None, input=None):
        """`input` names an existing topic to read, in place of a new one."""
        self.brokers = brokers
        self.id = unique("app")
        self.input = input or create_topic(brokers, f"{self.id}-in", partitions, input_config)
        self.output = f"{self.id}-out"
        self.series = f"{self.output}-series"
        self.follow_ups = f"{self.output}-follow-ups"
        self.dead_letter = f"{self.id}-dead-letter"
        self.changelog = f"{self.id}-{self.input}-changelog"
        self.internal = f"{self.id}-{self.input}-repartition"
        self.rollups = f"{self.id}-{self.input}-rollups"
        self.workers = []
        self._folder = folder / self.id
        self._folder.mkdir()

    @property
    def flags(self):
        return ["--brokers", self.brokers, "--app-id", self.id, "--input", self.input]

    def launch(self, *flags, data="data", module="floc_stream", env=None):
        """Start a worker, and do not wait for it. Later flags override the quick defaults."""
        command = [sys.executable, "-m", module, "run", *self.flags, "--output", self.output]
        command += ["--checkpoint-interval", 0.3, "--session-timeout", 4, *flags]
        log_path = self._folder / f"worker-{len(self.workers)}.log"
        self.workers.append(Worker(command, self._folder / data, log_path, env))
        return self.workers[-1]

    def start(self, *flags, **options):
        return self.launch(*flags, **options).await_ready()

    def produce(self, records, **config):
        produce(self.brokers, self.input, records, **config)

    def drain(self, topics=None):
        def is_drained():
            assert any(worker.running for worker in self.workers), self.workers[-1].log
            return group_lag(self.brokers, self.id, topics or self.input) == 0

        wait_until(is_drained, "the lag to reach 0", START_TIMEOUT / 2)

    def events(self):
        return [json.loads(message.value()) for message in read_all(self.brokers, self.output)]

    def dead_letters(self):
        return [json.loads(message.value()) for message in read_all(self.brokers, self.dead_letter)]

    def announced(self):
        """The latest announcement of each series that has not been withdrawn."""
        latest = {m.key().decode(): m.value() for m in read_all(self.brokers, self.series)}
        return {name: json.loads(value) for name, value in latest.items() if value}

    def stored(self, changelog=None):
        """The changelog's latest value for each partition and key."""
        messages = read_all(self.brokers, changelog or self.changelog)
        latest = {(message.partition(), message.key()): message.value() for message in messages}
        return {place: value for place, value in latest.items() if value is not None}

    def record_counts(self):
        """How many records each series has accepted, by its state in the changelog."""
        return {
            key.removeprefix(STATE_PREFIX).decode(): int(headers_of([state])["count"][0])
            for (_, key), state in self.stored().items()
            if key.startswith(STATE_PREFIX)
        }

    def marks(self):
        return {p: decode_mark(mark) for (p, key), mark in self.stored().items() if key == MARK_KEY}

    def delete_data(self, data="data"):
        shutil.rmtree(self._folder / data)

    def close(self):
        for worker in self.workers:
            worker.kill()
