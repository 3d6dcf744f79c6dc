"""The floc-stream command."""

import os
import sys
from pathlib import Path

import click

from floc_stream.cli.brief_help import BRIEFS, BriefCommand
from floc_stream.cli.commands import (
    alert,
    broker,
    calibrate,
    demo,
    evaluate,
    inspect,
    prime,
    reset,
    run,
    scan,
    send,
    tail,
)
from floc_stream.cli.output.progress import announce_compiling
from floc_stream.errors import FlocError
from floc_stream.text import printable
from floc_stream.version import __version__

_INTERRUPTED = 130  # What a shell reports after Ctrl-C.


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__)
def commands() -> None:
    """Watch keyed sensor or metric series, and report each jump (level) or kink (slope)."""
    if click.get_current_context().invoked_subcommand not in ("run", "alert"):
        announce_compiling()


_IN_ORDER = demo, inspect, run, alert, scan, prime, send, tail, reset, broker, calibrate, evaluate
for module in _IN_ORDER:
    brief = BRIEFS.get(module.command.name)
    commands.add_command(BriefCommand(module.command, brief) if brief else module.command)


def main() -> None:
    """Whatever a user can mend ends in one line, with no traceback."""
    if sys.stdout is None:  # It was closed, as some supervisors leave it.
        sys.stdout = Path(os.devnull).open("w")  # noqa: SIM115
    try:
        status = commands(prog_name="floc-stream", standalone_mode=False)
        sys.stdout.flush()
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        status = error.exit_code
    except click.ClickException as error:
        status = _report(error.format_message(), error.exit_code)
    except FlocError as error:
        status = _report(str(error), error.exit_status)
    except click.Abort:
        status = _INTERRUPTED
    except BrokenPipeError:
        status = 0
        _discard_output()
    except OSError as error:  # Such as a full disk.
        prefix = f"{error.filename}: " if error.filename else ""
        status = _report(f"{prefix}{error.strerror or error}", 1)
        _discard_output()
    sys.exit(status)


def _report(message: str, status: int) -> int:
    print(f"error: {printable(message)}", file=sys.stderr)
    return status


def _discard_output() -> None:
    """Python flushes standard output again as it exits, and would complain again."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
