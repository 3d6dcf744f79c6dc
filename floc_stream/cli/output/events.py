"""Events on standard output: a table on a terminal, JSON Lines anywhere else."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import click
import msgspec

from floc_stream.engine.events import ChangeEvent
from floc_stream.engine.summary import change_text, size_text
from floc_stream.formats.output import encode_event
from floc_stream.incidents.publish import Incident
from floc_stream.kinds import KINDS
from floc_stream.text import printable

# Fixed widths, with the series last, let each row be printed as soon as it is known.
_ROW = "{:<19}  {:<13}  {:>16}  {:>5}  {:>9}  {}"
_INCIDENT_ROW = "{:<19}  {:<8}  {:<8}  {:>5}  {}"
_SYMBOLS = {kind.name: kind.symbol for kind in KINDS}


class JsonLines:
    def event(self, event: ChangeEvent) -> None:
        click.echo(encode_event(event))

    def incident(self, incident: Incident) -> None:
        click.echo(msgspec.json.encode(incident))

    def record(self, value: bytes) -> None:
        """Pass a topic's JSON on whole, with any fields that this version does not know."""
        click.echo(msgspec.json.format(value, indent=-1))


class Table:
    def __init__(self) -> None:
        self._has_heading = False

    def event(self, event: ChangeEvent) -> None:
        self._head(_ROW.format("time (UTC)", "change", "size", "score", "index", "series"))
        time = event.timestamp[: len("2026-01-05T10:00:00")].replace("T", " ")
        change = f"{_SYMBOLS.get(event.type, '?')} {change_text(event)}"
        score = "-" if event.score is None else f"{event.score:.0f}"
        cells = time, change, size_text(event), score, event.index, event.summary or event.key
        click.echo(printable(_ROW.format(*cells)))

    def incident(self, incident: Incident) -> None:
        self._head(_INCIDENT_ROW.format("opened (UTC)", "status", "severity", "score", "summary"))
        time = incident.opened_at[: len("2026-01-05T10:00:00")].replace("T", " ")
        cells = time, incident.status, incident.severity, f"{incident.score:.1f}", incident.summary
        click.echo(printable(_INCIDENT_ROW.format(*cells)))

    def record(self, value: bytes) -> None:
        try:
            self.event(msgspec.json.decode(value, type=ChangeEvent))
        except msgspec.ValidationError:  # Other JSON, such as a dead letter.
            click.echo(printable(msgspec.json.format(value, indent=-1).decode(errors="replace")))

    def _head(self, heading: str) -> None:
        if not self._has_heading:
            click.secho(heading, bold=True)
            self._has_heading = True


@contextmanager
def event_output() -> Iterator[JsonLines | Table]:
    """Each line is flushed. A reader that has seen enough, like `head`, ends the command."""
    try:
        yield Table() if sys.stdout.isatty() else JsonLines()
    except BrokenPipeError:
        # Python flushes standard output again as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(0)
