"""The command line, run as a user runs it."""

import os
import subprocess
import sys

from floc_stream.local.ports import free_port

__all__ = ["cli_command", "free_port", "run_cli"]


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
