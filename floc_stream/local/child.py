"""A child process that does not outlive its parent."""

import subprocess
import sys
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path

from floc_stream.local.signals import uninterrupted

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
            with uninterrupted():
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
