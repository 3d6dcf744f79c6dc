"""What must hold when a worker has failed, and when its successor has finished."""

import os
from pathlib import Path

from tests.support.fleets import comparable, expected_events
from tests.support.waiting import wait_until

WITH_TESTS = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
"""The environment for a worker that is launched from a module of the tests."""


def last_words(worker):
    """Wait for the worker to fail, and return the one line that says why."""
    assert worker.await_exit(60) == 1, worker.log
    assert "Traceback" not in worker.log, worker.log
    return worker.log.splitlines()[-1]


def assert_complete(app, values, deleted_events=()):
    """The app comes to the end of its input with every event, each once."""
    app.drain()
    assert comparable([*deleted_events, *app.events()]) == expected_events(values)
    # The lag reaches 0 when the output is published; states may follow a checkpoint later.
    counts = {key: len(series) for key, series in values.items()}
    wait_until(lambda: app.record_counts() == counts, "each record to be counted once")
