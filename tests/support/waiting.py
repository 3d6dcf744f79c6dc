"""Waiting on conditions."""

import time


def wait_until(condition, what, timeout=60):
    """Return the first true value of `condition()`, or fail saying what was awaited."""
    started = time.monotonic()
    while not (result := condition()):
        if (waited := time.monotonic() - started) > timeout:
            raise AssertionError(f"waited {timeout} s for {what}")
        # Many conditions open a Kafka client, which takes CPU from what they are waiting for.
        time.sleep(min(0.05 + waited / 20, 0.25))
    return result
