"""Draining a backlog, beside the peers."""

from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.speed import backlogs
from benchmarks.speed.arena import BARE, FAUST, OURS, QUIX, STREAMS, Arena
from benchmarks.speed.backlogs import Backlog
from benchmarks.speed.figures import Sheet, column, spread
from benchmarks.speed.runs import Speed, between
from floc_stream.formats.inference.guess import as_flags
from tests.support.registry import MockRegistry
from tests.support.shapes import SHAPES, register

AHEAD = {STREAMS: 1, QUIX: 1, FAUST: 1, BARE: 0}
_POINTERS = {
    "Telegraf JSON": "/fields/temp",
    "Prometheus JSON": "/value",
    "Home Assistant": "/state",
    "Connect": "/payload/value",
    "Debezium": "/after/value",
    "nested JSON": "/env/temp",
    "three values in JSON": "/a /b /c",
}


def drain(arena: Arena, contender: str, backlog: Backlog, *flags: object, **window) -> Speed:
    with arena.once(contender, backlog, *flags) as run:
        return run.drain(backlog.records, **window)


def race(arena: Arena, backlog: Backlog, peers: dict, *flags: object) -> dict[str, np.ndarray]:
    trials = {peer: partial(drain, arena, peer, backlog) for peer in peers}
    return arena.in_turn({OURS: partial(drain, arena, OURS, backlog, *flags), **trials})


def thousand(arena: Arena, sheet: Sheet) -> None:
    least = {STREAMS: 3.5, QUIX: 10, FAUST: 50, BARE: 0.75}
    speeds = race(arena, arena.thousand, least)
    sheet.race("1,000 series", f"{arena.thousand.records:,} records.", speeds, least)
    least = {STREAMS: 3}
    speeds = race(arena, arena.thousand, least, "--kinds", "all")
    sheet.race("1,000 series, with `--kinds all`", "The same records.", speeds, least)


def shapes(arena: Arena, sheet: Sheet) -> None:
    sheet.table(
        "What topics carry",
        "1,000 series. Kafka Streams parses each into a tree, and updates a state for each value.",
        *(
            "Records",
            "Bytes",
            "Records a second",
            "Over flat JSON",
            "Over Kafka Streams",
            "Targets",
        ),
    )
    with MockRegistry() as registry:
        register(registry)
        for name, (write, settings) in list(SHAPES.items())[1:]:
            own = {"format": "json"} | settings
            pointer, encode = _POINTERS.get(name), backlogs.as_shape(write)
            backlog = arena.fill(1000, 3000, format=own["format"], encode=encode, pointer=pointer)
            ours = partial(
                drain, arena, OURS, backlog, *as_flags(own), "--registry-url", registry.url
            )
            trials = {"ours": ours, "flat": partial(drain, arena, OURS, arena.thousand, seconds=3)}
            trials |= {"peer": partial(drain, arena, STREAMS, backlog)} if pointer else {}
            rates = {each: column(runs, "rate") for each, runs in arena.in_turn(trials).items()}
            share, ahead = rates["ours"] / rates["flat"], rates["ours"] / rates.get("peer", np.nan)
            verdicts = (
                [sheet.judge(name, share, 0.25), sheet.judge(name, ahead, 1)] if pointer else []
            )
            size = f"{backlog.input_bytes // backlog.records}"
            figures = spread(rates["ours"]), spread(share), spread(ahead) if pointer else ""
            sheet.row(name, size, *figures, "; ".join(verdicts))
            arena.admin.delete_topics([backlog.topic])[backlog.topic].result()


def repartition(arena: Arena, sheet: Sheet) -> None:
    backlog = arena.thousand

    def whole(*flags: str) -> Speed:
        """The merge runs ahead of the detectors, so only the whole backlog gives a true rate."""
        with arena.once(OURS, backlog, *flags) as run:
            return between(run.reach(1), run.reach(int(backlog.records * 0.94)))

    speeds = arena.in_turn(
        {"With `--repartition`": partial(whole, "--repartition"), "Without": whole}
    )
    note = "1,000 series, and one worker. A record counts once its detector has seen it."
    sheet.race("Repartitioning", note, speeds, {"Without": 0.5})


def context(arena: Arena, sheet: Sheet) -> None:
    fields = backlogs.PUMP_FIELDS
    backlog = arena.fill(100_000 // fields, 300, format="influx", encode=backlogs.as_pumps)
    flags = "--when", "running", "--peers", "--by", "line", "--every", "5s", "--lateness", "1s"

    def whole(counted: int, *flags: str) -> Speed:
        """The worker counts each record `counted` times: after a merge, once for each field."""
        with arena.once(OURS, backlog, *flags) as run:
            speed = between(run.reach(1), run.reach(int(counted * backlog.records * 0.94)))
            return replace(speed, rate=speed.rate / counted, cpu=speed.cpu * counted)

    speeds = arena.in_turn(
        {
            "With `--when` and `--peers`": partial(whole, fields, *flags),
            "Without": partial(whole, 1),
        }
    )
    note = (
        f"{backlog.series * fields:,} series, {fields} to a record, and one worker. Groups have 20 "
        "units, and a window has five records."
    )
    sheet.race("A context", note, speeds, {"Without": 0.5})


def rollups(arena: Arena, sheet: Sheet) -> None:
    backlog = arena.fill(1000, 10_000, encode=backlogs.as_orders, unique_keys=True)
    backlog = replace(backlog, has_orders=True)
    flags, growth = ("--every", "1m", "--by", "country", "--measure", "count"), []

    def ours() -> Speed:
        with arena.once(OURS, backlog, *flags) as run:
            speed = run.drain(backlog.records)
            half, whole = (run.reach(int(backlog.records * share)) for share in (0.5, 0.99))
            growth.append(whole.memory / half.memory)
            return speed

    speeds = arena.in_turn({OURS: ours, STREAMS: partial(drain, arena, STREAMS, backlog)})
    note = (
        f"{backlog.records:,} orders with a key each, in 50 groups. In their second half, our "
        f"memory grew by {max(growth) - 1:.0%} at most."
    )
    sheet.race("A count by country, each minute", note, speeds, {STREAMS: 1.5})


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
