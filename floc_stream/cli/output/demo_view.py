"""The demo's scoreboard: a live table on a terminal, and plain lines elsewhere."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich import box
from rich.console import Console
from rich.live import Live
from rich.table import Table
from rich.text import Text

from floc_stream.local.fleet import INTERVAL, LENGTH, Sensor
from floc_stream.local.scoreboard import Finding, Scoreboard

Row = tuple[str, str, str, str]
"""The series, the planted change, the event and the result."""


@contextmanager
def showing(board: Scoreboard, console: Console) -> Iterator[Callable[[], None]]:
    """Yield a function to call whenever the board may have changed."""
    if console.is_terminal:
        with Live(_table(board), console=console, refresh_per_second=8) as live:
            yield lambda: live.update(_table(board))
            live.update(_table(board, ended=True))
        return

    shown = 0

    def print_row(row: Row) -> None:
        console.out("{}: planted {}; event {}; {}".format(*row))

    def print_new() -> None:
        nonlocal shown
        for finding in board.findings[shown:]:
            print_row(_finding_row(finding))
        shown = len(board.findings)

    yield print_new
    print_new()
    for sensor in board.unfound():
        print_row((sensor.name, _planted(sensor), "none", "missed"))


def _table(board: Scoreboard, ended: bool = False) -> Table:
    table = Table(
        "Series",
        "Planted",
        "Event",
        "Result",
        box=box.SIMPLE_HEAD,
        pad_edge=False,
        show_edge=False,
        collapse_padding=True,
        caption=f"record {board.rounds_sent:,} of {LENGTH:,} in {len(board.sensors)} series",
    )
    for finding in board.findings:
        style = "green" if finding.right_type else "yellow" if finding.change else "red"
        table.add_row(*map(Text, _finding_row(finding)), style=style)
    for sensor in board.unfound():
        begun = sensor.change is not None and sensor.change.index < board.rounds_sent
        result, style = ("missed", "red") if ended else ("begun", "") if begun else ("", "dim")
        table.add_row(*map(Text, (sensor.name, _planted(sensor), "", result)), style=style)
    return table


def _finding_row(finding: Finding) -> Row:
    event = f"{finding.event.type} {finding.event.direction} at {finding.event.index}"
    if finding.change is None:
        return finding.sensor.name, "nothing here", event, "false alarm"
    result = f"delay {finding.delay}" + ("" if finding.right_type else ", mistyped")
    return finding.sensor.name, _planted(finding.sensor), event, result


def _planted(sensor: Sensor) -> str:
    change = sensor.change
    assert change is not None
    size, unit = change.size, sensor.unit
    if change.type == "kink":
        size, unit = size * 3600 / INTERVAL, f"{unit}/h"
    return f"{change.type} {size:+.4g} {unit} at {change.index}"
