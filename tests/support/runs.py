"""Whole runs of a worker, from its start to its exit."""

import re
import shlex

from tests.support.processes import run_cli


def run_to_end(app, *flags, **options):
    """Work off the input and stop. Returns the log."""
    worker = app.start(*flags, **options)
    app.drain()
    worker.stop()
    return worker.log


def refusal(worker):
    """The last line of a worker that gives up."""
    assert worker.await_exit() == 1, worker.log
    assert "Traceback" not in worker.log, worker.log
    return worker.log.splitlines()[-1]


def follow_advice(app, message):
    """Run the command that a refusal gives, as it is written."""
    command = re.search(r"floc-stream (reset .* --to earliest)", message)
    assert command, message
    result = run_cli(*shlex.split(command[1]), "--brokers", app.brokers)
    assert result.returncode == 0, result.stderr
