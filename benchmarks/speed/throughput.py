"""Draining a backlog, beside the peers."""

from functools import partial

import numpy as np

from benchmarks.speed import backlogs
from benchmarks.speed.arena import BARE, FAUST, OURS, QUIX, STREAMS, STREAMS_ONE_THREAD, Arena
from benchmarks.speed.backlogs import Backlog
from benchmarks.speed.figures import Sheet
from benchmarks.speed.runs import Speed
from tests.support.registry import MockRegistry

AHEAD = {STREAMS: 1, QUIX: 1, FAUST: 1, BARE: 0}


def drain(arena: Arena, contender: str, backlog: Backlog, *flags: object, **window) -> Speed:
    with arena.once(contender, backlog, *flags) as run:
        return run.drain(backlog.records, **window)


def race(arena: Arena, backlog: Backlog, peers: dict, *flags: object) -> dict[str, np.ndarray]:
    trials = {peer: partial(drain, arena, peer, backlog) for peer in peers}
    return arena.in_turn({OURS: partial(drain, arena, OURS, backlog, *flags), **trials})


def thousand(arena: Arena, sheet: Sheet) -> None:
    least = {STREAMS: 3, STREAMS_ONE_THREAD: 0, QUIX: 10, FAUST: 50, BARE: 0.75}
    speeds = race(arena, arena.thousand, least)
    sheet.race("1,000 series", f"{arena.thousand.records:,} records.", speeds, least)


def awkward(arena: Arena, sheet: Sheet) -> None:
    for title, backlog in (
        ("One record a batch", arena.fill(1000, 3000, batched=False)),
        ("One partition with 90% of the records", arena.fill(1000, 8000, skewed=True)),
    ):
        note = f"1,000 series, {backlog.records:,} records."
        sheet.race(title, note, race(arena, backlog, AHEAD), AHEAD)


def formats(arena: Arena, sheet: Sheet) -> None:
    least = {QUIX: 3}
    lines = arena.fill(1000, 4000, format="influx", encode=backlogs.as_line_protocol)
    note = "1,000 series. Quix only splits each line at its spaces."
    sheet.race("Line protocol", note, race(arena, lines, least), least)
    with MockRegistry() as registry:
        encode = backlogs.as_avro(registry.add("readings-value", {"schema": backlogs.AVRO_SCHEMA}))
        framed = arena.fill(1000, 4000, format="registry", encode=encode)
        speeds = race(arena, framed, least, "--registry-url", registry.url)
    note = "1,000 series. Quix calls fastavro with the schema known, and so skips the registry."
    sheet.race("Registry Avro", note, speeds, least)
