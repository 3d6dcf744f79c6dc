import signal
import subprocess
import sys

import psutil
import pytest

from floc_stream.local.child import Child
from tests.support.waiting import wait_until

PARENT = """
import pathlib, sys, time
from floc_stream.local.child import Child
child = Child([sys.executable, "-c", "import time; time.sleep(120)"], pathlib.Path(sys.argv[1]))
print(child.pid, flush=True)
time.sleep(120)
"""
STUBBORN = """
import signal, time
signal.signal(signal.SIGTERM, signal.SIG_IGN)
print("deaf", flush=True)
time.sleep(120)
"""


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_a_child_dies_with_a_killed_parent(tmp_path):
    command = [sys.executable, "-c", PARENT, tmp_path / "log"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as parent:
        child = psutil.Process(int(parent.stdout.readline()))
        family = psutil.Process(parent.pid).children()
        parent.kill()
    assert child in family
    wait_until(lambda: all(map(has_ended, family)), "the child and its guard to end")


def test_a_child_that_ignores_sigterm_is_killed(tmp_path):
    child = Child([sys.executable, "-c", STUBBORN], tmp_path / "log")
    wait_until(lambda: "deaf" in child.output(), "the child to start")
    assert child.stop(grace=0.1) == -signal.SIGKILL


def test_an_interrupt_while_it_starts_leaves_no_process(tmp_path, monkeypatch):
    started, popen = [], subprocess.Popen

    def interrupted_popen(*arguments, **options):
        started.append(popen(*arguments, **options))
        signal.raise_signal(signal.SIGINT)
        return started[-1]

    monkeypatch.setattr(subprocess, "Popen", interrupted_popen)
    with pytest.raises(KeyboardInterrupt):
        Child([sys.executable, "-c", "import time; time.sleep(60)"], tmp_path / "log")
    assert [process.returncode is not None for process in started] == [True, True]
