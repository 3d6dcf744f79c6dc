"""Child processes that do not outlive their parent, and the signals that stop the parent."""

import signal
import subprocess
import sys
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

# The guard process reads the child's id, and then waits. If its input ends without a second line,
# the parent has died, and it kills the child.
_GUARD = """
import contextlib, os, signal, sys
child = sys.stdin.readline()
if child and not sys.stdin.readline():
    with contextlib.suppress(OSError):
        os.kill(int(child), getattr(signal, "SIGKILL", signal.SIGTERM))
"""


class Child:
    """A running program whose output replaces the file `log`.

    It has its own session, so Ctrl-C reaches only the parent, which can stop its children in order.
    A small guard process kills it if the parent dies first, even by SIGKILL.
    """

    def __init__(
        self, arguments: Sequence[str | Path], log: Path, env: Mapping[str, str] | None = None
    ) -> None:
        self.log = log
        # An interrupt inside Popen would leave a process whose id nobody knows.
        with ExitStack() as undo:
            with _uninterrupted():
                self._start(arguments, env)
                undo.callback(self.kill)
            undo.pop_all()

    def _start(self, arguments: Sequence[str | Path], env: Mapping[str, str] | None) -> None:
        self._guard = subprocess.Popen(
            [sys.executable, "-I", "-S", "-c", _GUARD],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            bufsize=0,
            start_new_session=True,
        )
        assert self._guard.stdin
        try:
            with self.log.open("wb") as output:
                self._process = subprocess.Popen(
                    arguments,
                    stdin=subprocess.DEVNULL,
                    stdout=output,
                    stderr=subprocess.STDOUT,
                    env=env,
                    start_new_session=True,
                )
        except BaseException:
            self._guard.communicate()
            raise
        self._guard.stdin.write(b"%d\n" % self._process.pid)

    @property
    def pid(self) -> int:
        return self._process.pid

    @property
    def running(self) -> bool:
        if self._process.poll() is None:
            return True
        self._dismiss_guard()
        return False

    def output(self) -> str:
        return self.log.read_text(encoding="utf-8", errors="replace")

    def wait(self, timeout: float | None = None) -> int:
        """Return the exit status, or raise subprocess.TimeoutExpired."""
        status = self._process.wait(timeout)
        self._dismiss_guard()
        return status

    def stop(self, grace: float = 30.0) -> int:
        """Send SIGTERM, and SIGKILL after `grace` seconds or if the wait is interrupted."""
        try:
            self._process.terminate()
            return self.wait(grace)
        except subprocess.TimeoutExpired:
            return self.kill()
        finally:
            self.kill()

    def kill(self) -> int:
        self._process.kill()
        return self.wait()

    def _dismiss_guard(self) -> None:
        """End the guard, since the dead child's id may be given to an unrelated process."""
        if self._guard.returncode is None:
            self._guard.communicate(b"ended\n")


@contextmanager
def until_interrupted() -> Iterator[None]:
    """Leave the block quietly on Ctrl-C, SIGTERM or a closed terminal, running its clean-up."""
    numbers = _stop_signals()

    def interrupt(*_: object) -> None:
        # A second signal would cut the clean-up short.
        for number in numbers:
            signal.signal(number, signal.SIG_IGN)
        raise KeyboardInterrupt

    before = {number: signal.signal(number, interrupt) for number in numbers}
    try:
        with suppress(KeyboardInterrupt):
            yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold a request to stop back until the block has ended."""
    is_main = threading.current_thread() is threading.main_thread()  # Only it gets signals.
    held: list[int] = []
    before = {
        number: signal.signal(number, lambda number, _: held.append(number))
        for number in (_stop_signals() if is_main else ())
    }
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
        for arrived in held:
            signal.raise_signal(arrived)


def _stop_signals() -> list[signal.Signals]:
    numbers = [signal.SIGINT, signal.SIGTERM]
    # Under nohup, SIGHUP is ignored and must stay so.
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        numbers.append(signal.SIGHUP)
    return numbers
