"""The floc-stream command."""

import sys

import click

from floc_stream.cli import broker, calibrate, demo, evaluate, inspect, reset, run, scan, send, tail
from floc_stream.errors import FlocError
from floc_stream.text import printable


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(package_name="floc-stream")
def commands() -> None:
    """Watch keyed sensor or metric series, and report each jump (level) or kink (slope)."""


for module in (demo, inspect, run, scan, send, tail, reset, broker, calibrate, evaluate):
    commands.add_command(module.command)


def main() -> None:
    try:
        commands(prog_name="floc-stream")
    except FlocError as error:
        print(f"error: {printable(str(error))}", file=sys.stderr)
        sys.exit(error.exit_status)
