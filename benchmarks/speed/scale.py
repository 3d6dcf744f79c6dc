"""Many series: speed, memory, changelog traffic, and a second worker."""

import time
from contextlib import nullcontext
from functools import partial

import numpy as np
from confluent_kafka import Producer

from benchmarks.speed.arena import OURS, RELEASE, STREAMS, Arena
from benchmarks.speed.backlogs import PARTITIONS, Backlog, as_json, series_keys
from benchmarks.speed.figures import Sheet, column
from benchmarks.speed.runs import Sample, Speed, between
from benchmarks.speed.throughput import drain
from floc_stream.kafka.cluster import Cluster
from floc_stream.kafka.connection import Connection
from floc_stream.kafka.reader import read_to_end
from tests.support.kafka import create_topic, unique
from tests.support.waiting import wait_until

WARMUP = 20
_BOOKKEEPING = 150  # Bytes that the cache counts for a series beside its state.
_LIVE_SECONDS = 60
_BATCH_OVERHEAD = 10  # Bytes that a record adds to its key and value.


def _whole_life(arena: Arena, contender: str) -> tuple[Speed, Speed, float]:
    """Warming up, monitored, and the changelog's bytes over the input's."""
    backlog = arena.million
    with arena.app() as app, arena.start(contender, backlog, app, "--warmup", WARMUP) as run:
        start = run.reach(1)
        warm = run.reach((WARMUP - 1) * backlog.series)
        monitored, end = run.reach((WARMUP + 1) * backlog.series), run.reach(backlog.records)
        run.kill()
        cluster, changelog = Cluster(Connection(brokers=arena.brokers)), f"{app}-{backlog.topic}"
        states = sum(cluster.offsets(f"{changelog}-changelog", n).stop for n in range(PARTITIONS))
    sent = states * (arena.state_bytes + len(f"series/sensor-{backlog.series}") + _BATCH_OVERHEAD)
    return between(start, warm), between(monitored, end), sent / backlog.input_bytes


def million(arena: Arena, sheet: Sheet) -> None:
    backlog = arena.million
    peer = partial(drain, arena, STREAMS, backlog, skip=backlog.series, seconds=15)
    contenders = [OURS, RELEASE] if arena.release else [OURS]
    trials = {each: partial(_whole_life, arena, each) for each in contenders}
    found = arena.in_turn({**trials, STREAMS: peer})
    warming, monitored, share = found[OURS].T
    speeds = {f"{OURS}, warming up": warming, f"{OURS}, monitored": monitored}
    note = (
        f"{backlog.records:,} records, with `--warmup {WARMUP}` so that one run has both phases. "
        "The ratio uses the slower. Kafka Streams is timed after it has seen every key."
    )
    peers, least = {STREAMS: found[STREAMS]}, {STREAMS: 4}
    if arena.release:
        peers[RELEASE] = [min(run[:2], key=lambda speed: speed.rate) for run in found[RELEASE]]
        least[RELEASE] = 1
    sheet.race("1,000,000 series", note, speeds | peers, least)

    def growing() -> list[Speed]:
        with arena.once(OURS, arena.thousand) as run:
            start, total = run.reach(1), arena.thousand.records
            return [between(start, run.reach(records)) for records in (total // 10, total)]

    tenth = arena.fill(100_000, 60)
    fewer = partial(drain, arena, OURS, tenth, "--warmup", WARMUP, skip=WARMUP * tenth.series)
    others = arena.in_turn({"records": growing, "series": fewer})
    short, long = others["records"].T
    sheet.figures("Growth", "From the runs above, and others with 1,000 and 100,000 series.")
    sheet.figure("Peak MB at 1,000,000 series", column(monitored, "memory"), most=3000)
    sheet.figure(
        "Changelog bytes over input bytes, at 1,000,000 series", share.astype(float), most=0.5
    )
    for name, small, large, memory, slower in (
        ("2 to 20 million records", short, long, 1.1, 1.5),
        ("100,000 to 1,000,000 series", others["series"], monitored, 10, 3),
    ):
        grown = column(large, "memory") / column(small, "memory")
        sheet.figure(f"{name}: memory, times", grown, most=memory)
        slowed = column(small, "rate") / column(large, "rate")
        sheet.figure(f"{name}: time a record, times", slowed, most=slower)


def overflow(arena: Arena, sheet: Sheet) -> None:
    backlog = arena.fill(300_000, 30)
    needed = backlog.series * (arena.state_bytes + _BOOKKEEPING) / 1e6

    def ours(share: float) -> Speed:
        with arena.once(OURS, backlog, "--cache-mb", share * needed) as run:
            return run.drain(backlog.records, skip=2 * backlog.series, seconds=12)

    within = "The cache holds all"
    speeds = arena.in_turn({"It holds a third": partial(ours, 1 / 3), within: partial(ours, 1.2)})
    note = f"{backlog.series:,} series that report in turn, timed from their third record on."
    sheet.race("More series than the cache holds", note, speeds, {within: 0.25})


def changelog(arena: Arena, sheet: Sheet) -> None:
    keys, random = series_keys(10_000), np.random.default_rng(0)
    topic = create_topic(arena.brokers, unique("live"), PARTITIONS)
    producer, sent = Producer({"bootstrap.servers": arena.brokers}), 0
    live = Backlog(topic, len(keys), 0, 0, "json")
    with arena.app() as app, arena.start(OURS, live, app, "--checkpoint-interval", 5) as run:
        wait_until(lambda: run.log.read_text().count("took ") == PARTITIONS, "the partitions", 300)
        for second in range(_LIVE_SECONDS):
            own = keys[second % 10 :: 10]
            for key, value in zip(
                own, as_json(second, own, random.normal(20, 1, len(own))), strict=True
            ):
                producer.produce(topic, value, key)
                sent += len(key) + len(value)
            producer.flush()
            time.sleep(1)
        run.kill()
        stored = read_to_end(Cluster(Connection(brokers=arena.brokers)), f"{app}-{topic}-changelog")
        written = sum(len(record.key()) + len(record.value()) for record in stored)
    sheet.figures("A live fleet", f"10,000 series that report every 10 s, for {_LIVE_SECONDS} s.")
    sheet.figure("Changelog bytes over input bytes", [written / sent], most=0.5)


def pair(arena: Arena, sheet: Sheet) -> None:
    backlog = arena.million

    def share(count: int) -> Speed:
        """Speed and CPU of all the workers together; the memory of the largest."""
        with (
            arena.app() as app,
            arena.start(OURS, backlog, app) as first,
            arena.start(OURS, backlog, app, data="other") if count > 1 else nullcontext() as second,
        ):
            runs = [run for run in (first, second) if run]

            def reach(records: int) -> Sample:
                def is_there() -> bool:
                    return min(r.records for r in runs) >= records / count

                wait_until(is_there, "each worker's share", 600)
                times, done, cpu, _ = np.array([run.samples[-1] for run in runs]).T
                # Not the peak: the first to join holds every partition for a moment.
                memory = max(run.process.memory_info().rss for run in runs)
                return Sample(times.mean(), done.sum(), cpu.sum(), memory)

            return between(reach(2 * backlog.series), reach(7 * backlog.series))

    speeds = arena.in_turn({"One worker": partial(share, 1), "Two workers": partial(share, 2)})
    note = "1,000,000 series, warming up, on the same two cores. Memory is the larger's at the end."
    sheet.race("Scaling out", note, speeds, {})
    one, two = (column(runs, "memory") for runs in speeds.values())
    sheet.figures("Sharing memory", "In those runs.")
    sheet.figure("One of two workers, over one alone", two / one, most=0.75)
