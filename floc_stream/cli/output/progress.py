"""A progress bar on stderr, shown only when that is a terminal."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """Yield a function to call with how much is done and how much there is."""
    if not sys.stderr.isatty():
        yield lambda done, total: None
        return

    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    # Lines for the same terminal are printed above the bar; a pipe is left alone.
    with Progress(
        console=Console(stderr=True), transient=True, redirect_stdout=sys.stdout.isatty()
    ) as bar:
        task = bar.add_task(escape(label), total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


class _ToStderr(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print(record.getMessage(), file=sys.stderr, flush=True)  # Above a progress bar, if any.


def announce_compiling() -> None:
    """Prints the notices of compiling on stderr, for the commands that keep no log.

    Without them, compiling would be a long and silent wait.
    """
    log = logging.getLogger("floc_stream.compiled")
    log.setLevel(logging.INFO)
    log.handlers, log.propagate = [_ToStderr()], False
