"""The demo, with its own broker and a real worker."""

import os
import signal
import subprocess
from contextlib import contextmanager

import psutil
import pytest

from tests.support.processes import cli_command


@contextmanager
def demo_at(line, temporary, duration):
    """Yield a demo that has printed `line`, and then check that it leaves nothing behind."""
    with subprocess.Popen(
        cli_command("demo", "--duration", duration),
        # The demo's worker must not take up the user's settings.
        env=os.environ | {"TMPDIR": str(temporary), "FLOC_VALUE_FIELD": "absent"},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as demo:
        try:
            assert any(line in printed for printed in demo.stdout), demo.stderr.read()
            family = psutil.Process(demo.pid).children(recursive=True)
            assert family
            assert list(temporary.iterdir())
            yield demo
        finally:
            demo.kill()
    assert [process for process in family if process.is_running()] == []
    assert list(temporary.iterdir()) == []


def test_the_demo_finds_and_types_every_planted_change_and_ends_by_itself(tmp_path):
    with demo_at("Streaming", tmp_path, 2) as demo:
        assert demo.wait(180) == 0, demo.stderr.read()
        output = demo.stdout.read()
    assert "3 of 3 series in pump-7/* moved" in output, output
    assert "Found 13 of 13 planted changes, 13 with the right type" in output, output
    assert (output.count("; delay "), output.count("; missed")) == (13, 0)
    assert "24,000 records" in output
    assert "In context: coolant-3/current is " in output and "running peers" in output


@pytest.mark.parametrize(
    ("line", "number"), [("Streaming", signal.SIGINT), ("Starting a worker", signal.SIGTERM)]
)
def test_an_interrupted_demo_cleans_up(tmp_path, line, number):
    with demo_at(line, tmp_path, 600) as demo:
        os.killpg(demo.pid, number)  # A terminal signals the whole group.
        assert demo.wait(60) == 0
        assert "Stopped early" in demo.stdout.read()
        assert "Traceback" not in demo.stderr.read()
