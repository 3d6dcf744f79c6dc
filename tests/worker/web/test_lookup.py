"""Finding a series among workers, and on disk."""

import asyncio
import zlib
from types import SimpleNamespace

import numpy as np

from floc_stream.detection.settings import DetectorSettings
from floc_stream.engine.config import PipelineConfig
from floc_stream.engine.observations import Observations
from floc_stream.engine.pipeline import Pipeline
from floc_stream.engine.views import phase_slices
from floc_stream.worker.web import lookup
from tests.support.fleets import fleet, records
from tests.support.status import api, look_up, scrape
from tests.support.waiting import wait_until


def await_sharing(workers, shares):
    def held():
        statuses = [api(worker, "status") for worker in workers]
        return sorted(len(status["partitions"]) for status in statuses if status["ready"])

    wait_until(lambda: held() == shares, "the partitions to be shared out")


def test_a_worker_names_the_owner_and_reads_a_stored_series_without_loading_it(app):
    values = fleet(series=12, length=50)
    workers = [app.launch("--cache-mb", 0.003, "--warmup", 200, data=name) for name in "ab"]
    await_sharing([worker.await_ready() for worker in workers], [2, 2])
    app.produce(records(values), partitioner="murmur2")
    app.drain()

    def cache():
        metrics = [scrape(worker) for worker in workers]
        phases = [(m["floc_series", "warming_up"], m["floc_series", "on_disk"]) for m in metrics]
        is_settled = np.sum(phases) == 12 and all(m["floc_cache_bytes",] <= 3000 for m in metrics)
        return is_settled and phases

    before = wait_until(cache, "the caches to shrink")
    on_disk = 0
    for name in values:
        answers = [look_up(worker, name) for worker in workers]
        other, owner = sorted(answers, key=lambda answer: len(answer["found"]))
        (found,) = owner["found"]
        assert (found["records"], found["warmup_seen"]) == (50, 50)
        on_disk += not found["in_memory"]
        assert (other["found"], other["other_workers"]) == ([], [owner["worker"]])
        java, librdkafka = other["candidates"]
        assert (java["partition"], java["worker"]) == (found["partition"], owner["worker"])
        assert librdkafka["partition"] == zlib.crc32(name.encode()) % 4
    assert on_disk == sum(stored for _, stored in before) > 0
    assert cache() == before


def test_repartition_shows_the_inputs_lag_and_a_spare_worker_is_healthy(new_app):
    app = new_app(partitions=1)
    flags = "--repartition", "--reorder-window", 0.1
    workers = [app.launch(*flags, data=name) for name in "ab"]
    await_sharing([worker.await_ready() for worker in workers], [0, 2])
    spare, owner = sorted(workers, key=lambda worker: len(api(worker, "status")["partitions"]))
    app.produce(records(fleet(series=1, length=50)))
    wait_until(lambda: scrape(owner)["floc_records_total", "used"] == 50, "the records")

    internal = f"{app.id}-{app.input}-repartition"
    assert scrape(owner)["floc_lag_records", "0", app.input] == 0
    assert ("floc_lag_records", "0", internal) in scrape(owner)
    assert [spare.get(path)[0] for path in ("/healthz", "/readyz")] == [200, 200]
    address = f"http://127.0.0.1:{owner.port}"
    assert look_up(spare, "sensor-0")["candidates"] == [
        {"topic": internal, "partition": 0, "partitioner": "crc32", "worker": address}
    ]


def test_phases_are_counted_in_slices():
    engine = Pipeline(PipelineConfig(DetectorSettings(warmup=20)))
    series = np.repeat(np.arange(5), [5, 100, 5, 100, 100])
    noise = np.random.default_rng(0).normal(size=len(series))
    keys = [bytes([number]) for number in range(5)]
    engine.process(Observations(keys, series, np.arange(len(series)) * 10**6, noise))
    assert [part.tolist() for part in phase_slices(engine.table, 2)] == [
        [1, 1, 0],
        [1, 1, 0],
        [0, 1, 0],
    ]


def test_a_costly_search_lets_other_requests_in_by_time(monkeypatch):
    """Each name takes 2 ms on a made-up clock."""
    tested, keys = [], [b"%d" % number for number in range(100)]
    monkeypatch.setattr(lookup, "time", SimpleNamespace(perf_counter=lambda: 0.002 * len(tested)))
    pipeline = SimpleNamespace(table=SimpleNamespace(keys=keys))
    operator = SimpleNamespace(partitions=lambda: [SimpleNamespace(active=True, pipeline=pipeline)])

    async def slices():
        found = lookup.keys_where(operator, lambda key: tested.append(key) or True)
        return [matching async for _, matching in found]

    found = asyncio.run(slices())
    assert [key for each in found for key in each] == keys and max(map(len, found)) == 3
