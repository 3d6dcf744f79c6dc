"""floc-stream demo: the whole pipeline on this machine, scored against known changes."""

import time

import click
from pydantic import Field

from floc_stream.cli.options import with_settings
from floc_stream.settings import Duration, Settings

_DAY = 86400
_QUIET = 0.45  # This share of the records has no change, and is sent at once as history.


class DemoSettings(Settings):
    duration: Duration = Field(
        25, description="Seconds over which the simulated records are sent, start-up aside."
    )


@click.command("demo")
@with_settings
def command(settings: DemoSettings) -> None:
    """Watch a worker find planted changes in a simulated fleet.

    Starts a local Kafka and a real worker, shows each event beside the truth, and cleans up.
    """
    from rich.console import Console

    from floc_stream.cli.output.demo_view import showing
    from floc_stream.local.child import until_interrupted
    from floc_stream.local.fleet import INTERVAL, LENGTH, Fleet
    from floc_stream.local.pipeline import local_pipeline
    from floc_stream.local.pumps import CONFIG, Pumps
    from floc_stream.local.scoreboard import Scoreboard

    console = Console(highlight=False)
    # From a midnight, so that the fleet's daily cycle is the same in every run.
    start = (int(time.time()) - LENGTH * INTERVAL) // _DAY * _DAY
    fleet, pumps = Fleet(), Pumps(start)
    board = Scoreboard(fleet.sensors + pumps.sensors)
    finished = False
    with (
        until_interrupted(),
        local_pipeline(CONFIG, console.out) as pipeline,
        showing(board, console) as refresh,
    ):
        began = time.monotonic()
        for of_fleet, of_pumps in zip(fleet.rounds(start), pumps.rounds(), strict=True):
            pipeline.send(of_fleet + of_pumps)
            board.rounds_sent += 1
            for event in pipeline.new_events():
                board.add(pumps.by_record(event))
            refresh()
            due = began + settings.duration * (board.rounds_sent / LENGTH - _QUIET) / (1 - _QUIET)
            time.sleep(max(0.0, due - time.monotonic()))
        for event in pipeline.finish():
            board.add(pumps.by_record(event))
        finished = True
    console.out("" if finished else "\nStopped early.")
    if board.rounds_sent:
        console.out("\n".join([*board.shared_faults(), *board.found_in_context(), board.summary()]))
