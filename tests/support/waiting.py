"""Waiting on conditions."""

import time


def wait_until(condition, what, timeout=60):
    """Return the first true value of `condition()`, or fail saying what was awaited."""
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise AssertionError(f"waited {timeout} s for {what}")
        time.sleep(0.05)
    return result
