"""The command line, run as a user runs it."""

import itertools
import os
import shutil
import subprocess
import sys
from contextlib import suppress

import pytest

from floc_stream.errors import FlocError
from floc_stream.local import kafka as local_kafka

# Below the ports of outgoing connections, one of which could take it before its server starts.
# Each test process has a range of its own.
_FIRST_PORT = 20_000 + 1000 * (int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:]) % 12)
_PORTS = itertools.cycle(range(_FIRST_PORT, _FIRST_PORT + 1000))


def free_port():
    for port in itertools.islice(_PORTS, 1000):
        with suppress(FlocError):
            return local_kafka.free_port(port)
    raise AssertionError(f"no port is free from {_FIRST_PORT} on")


def cli_command(*args):
    return [sys.executable, "-m", "floc_stream", *map(str, args)]


def run_cli(*args, input=None, env=None, cwd=None, timeout=300):
    """Run floc-stream to its end. `input` is text or bytes, and `env` adds to the environment.

    The result's stdout and stderr are text.
    """
    result = subprocess.run(
        cli_command(*args),
        input=input.encode() if isinstance(input, str) else input or b"",
        env=os.environ | (env or {}),
        cwd=cwd,
        capture_output=True,
        timeout=timeout,
    )
    result.stdout, result.stderr = result.stdout.decode(), result.stderr.decode()
    return result


def required_tool(*names):
    """The path of the first that is installed. Without one the test is skipped, but not in CI."""
    if found := next(filter(None, map(shutil.which, names)), None):
        return found
    reason = f"needs {' or '.join(names)} on PATH: scripts/install-tools installs it"
    if os.environ.get("FLOC_TEST_REQUIRE_TOOLS") == "1":
        pytest.fail(reason)
    pytest.skip(reason)
