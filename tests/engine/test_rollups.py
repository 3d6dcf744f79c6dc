"""The values of rollups, against plain pandas."""

import msgspec
import numpy as np
import pandas as pd
import pytest

from floc_stream.engine.gathering import FROM_THE_START, gather, without_stamps
from floc_stream.engine.marks import LaneMark, ProgressMark, RollupsMark
from floc_stream.engine.rollups import groups
from floc_stream.engine.rollups.settings import RollupSettings
from floc_stream.errors import InputError
from tests.support.rollups import NOW, START, as_values, observations_of, stage_of, table


def rolled(*partitions, batch=1000, stage=None, **settings):
    stage = stage or stage_of(**settings)
    blocks = [
        iter(
            [
                without_stamps(observations_of(rows[n : n + batch]))
                for n in range(0, len(rows), batch)
            ]
        )
        for rows in partitions
    ]
    return as_values(gather(stage, lambda n: next(blocks[n], None), [False] * len(blocks), NOW))


def requests(count=6000, seconds=1200, seed=0):
    random = np.random.default_rng(seed)
    rows = pd.DataFrame(
        {
            "service": random.choice(["cart", "pay"], count),
            "time": np.sort(random.uniform(0, seconds, count)).round(3),
            "value": random.lognormal(0, 1.5, count),
        }
    )
    pods = random.integers(0, 50, count).astype(str)
    return rows.assign(key="latency,pod=p" + pods + ",service=" + rows.service)


@pytest.mark.parametrize("measure", ["count", "sum", "mean", "min", "max", "p50", "p99"])
def test_each_measure_is_that_of_the_whole_windows(measure):
    rows = requests()
    found = rolled(rows, every="1m", by=["service"], measure=[measure])
    # The first window may be partial, and the last ones have not waited out the lateness.
    whole = rows[(rows.time >= 60) & (rows.time < 1080)]
    grouped = whole.groupby(["service", whole.time // 60 * 60]).value
    if measure.startswith("p"):
        share = int(measure[1:]) / 100
        expected = grouped.apply(lambda values: np.quantile(values, share, method="inverted_cdf"))
    else:
        expected = grouped.agg(measure)
    named = {(f"{measure}(latency)[1m],service={s}", t): v for (s, t), v in expected.items()}
    is_additive = measure in ("count", "sum")
    assert {cell for cell in named if not is_additive or cell[1] > 60} <= found.keys()
    assert found == pytest.approx(
        {cell: named[cell] for cell in found}, rel=0.02 if measure.startswith("p") else 1e-12
    )


def test_neither_batches_nor_partitions_change_a_value():
    rows, settings = requests(), {"every": "1m", "by": ["service"], "measure": ["count", "p90"]}
    expected = rolled(rows, **settings)
    assert len(expected) > 60
    assert rolled(rows, batch=37, **settings) == expected
    assert rolled(rows[::3], rows[:0], rows[1::3], rows[2::3], batch=50, **settings) == expected


def test_a_window_with_no_records_is_a_zero_only_for_count_and_sum():
    rows = requests()
    rows = rows[(rows.service == "cart") | (rows.time < 600)]
    found = rolled(rows, every="1m", by=["service"], measure=["count", "sum", "mean"])
    after = {name: value for (name, time), value in found.items() if time == 900 and "pay" in name}
    assert after == {"count(latency)[1m],service=pay": 0, "sum(latency)[1m],service=pay": 0}


def test_late_records_are_counted_and_change_nothing():
    rows, settings = requests(), {"every": "1m", "measure": ["count"]}
    slightly, far = (table([("latency,pod=p1", time, 1.0)]) for time in (570, 100))
    row = rows.time.searchsorted(610)
    stage = stage_of(**settings)
    found = rolled(pd.concat([rows[:row], slightly, far, rows[row:]]), stage=stage)
    expected = rolled(rows, **settings)
    expected["count(latency)[1m]", 540] += 1
    assert found == expected
    assert stage.counts.late == 1


def test_one_record_from_the_future_closes_no_window():
    rows, settings = requests(), {"every": "1m", "measure": ["count"]}
    stray = table([("latency,pod=p1", 10**6, 1.0)])
    assert rolled(pd.concat([rows[:3000], stray, rows[3000:]]), **settings) == rolled(
        rows, **settings
    )


COUNT = {"every": "1m", "measure": ["count"]}


def through_kafka(stage, rows, batch=50):
    """Add rows as a live worker does. Kafka stamps each with its true time, `written`."""
    lane, closed = stage.lanes[0], []
    for start in range(0, len(rows), batch):
        part = rows[start : start + batch]
        stamps = ((START + part.written.to_numpy()) * 1000).astype(np.int64)
        stage.add(lane, observations_of(part), stamps, int(stamps[-1]))
        lane.position += len(part)
        closed += iter(stage.release, None)
    return as_values(closed)


def live(rows, stage=None):
    stage = stage or stage_of(**COUNT)
    stage.open_lane(FROM_THE_START)
    return through_kafka(stage, rows.reset_index(drop=True))


def steady(start, stop, ahead=0):
    """A record a second, by a clock that is so many seconds ahead."""
    rows = table(("latency,pod=p1", second + ahead, 1.0) for second in range(start, stop))
    return rows.assign(written=rows.time - ahead)


@pytest.mark.parametrize("ahead", [2 * 3600, 30 * 86400, 3000 * 86400])
def test_records_in_a_row_from_a_clock_that_is_ahead_close_no_window(ahead):
    wrong = steady(600, 700, ahead)[::90].assign(written=600)
    found = live(pd.concat([steady(0, 600), wrong, steady(600, 1200)]))
    assert found == {("count(latency)[1m]", second): 60 for second in range(120, 1080, 60)}


@pytest.mark.parametrize("ahead", [3600, 30 * 86400])
def test_a_topic_whose_clocks_are_all_ahead_is_rolled_up_across_its_gaps(ahead):
    rows = pd.concat([steady(0, 600, ahead), steady(600, 1200, ahead + 3 * 86400 * (ahead > 3600))])
    assert list(live(rows).values()).count(60) >= 16


def test_a_live_topic_whose_clocks_all_go_forward_is_followed_after_a_while():
    found = live(pd.concat([steady(0, 600), steady(600, 2400, ahead=3600)]))
    assert [found["count(latency)[1m]", second] for second in range(4200, 5880, 60)] == [60] * 28


def test_progress_that_a_wrong_clock_set_is_given_up_though_it_was_stored():
    """With no Kafka timestamps, two records still move it as they did in earlier releases."""
    stage, ahead = stage_of(**COUNT), 30 * 86400
    live(steady(0, 600), stage)
    wrong = without_stamps(observations_of(steady(600, 700, ahead)[::90]))
    stage.add(stage.lanes[0], *wrong, NOW)
    assert set(as_values(iter(stage.release, None)).values()) == {0, 60}
    _, stored = stage.mark()
    assert stored.lanes[0].progress[0] < (START + ahead) * 10**6 < stage.lanes[0].time
    progress = ((START + ahead + 690) * 10**6, *stored.lanes[0].progress[1:])
    stored = msgspec.structs.replace(stored, lanes=[ProgressMark(progress, is_cut=False)])

    healed = stage_of(stored, **COUNT)
    found = live(steady(700, 1500), healed)

    assert found == {("count(latency)[1m]", second): 60 for second in range(780, 1380, 60)}
    (resumed,), stored = healed.mark()
    assert resumed.resume > 600 and stored.lanes[0].progress[0] < (START + 1500) * 10**6


def counters(name, rates, reset_at=None, seconds=1800):
    """A sample every 15 s for each pod, each at its own phase."""
    return [
        (f"{name},pod=p{n},service=cart", time, rate * (time - since) + 1000 * (since == 0))
        for n, rate in enumerate(rates)
        for time in range(n, seconds, 15)
        for since in [reset_at if reset_at and n == 0 and time > reset_at else 0]
    ]


def test_rates_are_summed_through_each_counters_own_reset():
    rows = table(counters("http_total", [2, 3, 5], reset_at=900)).sort_values("time")
    found = rolled(rows, every="1m", by=["service"], measure=["rate"])
    assert len(found) > 20
    assert found == pytest.approx(dict.fromkeys(found, 10.0))


def test_a_ratio_of_rates():
    rows = table(counters("errors_total", [1, 1]) + counters("requests_total", [30, 10]))
    ratio = {"name": "error_ratio", "match": "errors_total*", "over": "requests_total*"}
    ratio |= {"by": ["service"], "every": "1m", "measure": "rate"}
    found = rolled(rows.sort_values("time"), rollups=[ratio])
    assert {name for name, _ in found} == {"error_ratio,service=cart"}
    assert found == pytest.approx(dict.fromkeys(found, 0.05))


def test_a_label_that_only_one_side_of_a_ratio_has_is_named():
    rows = table(counters("errors_total,code=500", [1]) + counters("requests_total", [30]))
    ratio = {"name": "error_ratio", "match": "errors_total*", "over": "requests_total*"}
    stage = stage_of(rollups=[ratio | {"by": ["code"], "every": "1m", "measure": "rate"}])
    rolled(rows.sort_values("time"), stage=stage)
    assert stage.unknown_labels() == ["code among requests_total*"]


def test_a_quantile_from_prometheus_buckets_is_within_its_bucket():
    random, bounds, rows = np.random.default_rng(0), [0.1, 0.25, 0.5, 1, 2.5, np.inf], []
    for pod in range(3):
        totals = np.zeros(len(bounds))
        for time in range(pod, 1800, 15):
            totals *= not (pod == 0 and time == 600)  # A restart.
            seconds = random.uniform(0, 0.24 if time < 900 else 2.0, 200)
            totals += (seconds[:, None] <= bounds).sum(axis=0)
            for bound, total in zip(bounds, totals, strict=True):
                le = str(bound).replace("inf", "+Inf")
                rows.append((f"http_seconds_bucket,le={le},pod=p{pod},service=cart", time, total))
            rows.append((f"http_seconds_sum,pod=p{pod},service=cart", time, time))
    rows = table(rows).sort_values("time", kind="stable")
    found = rolled(rows, every="1m", by=["service"], measure=["p99"])
    assert {name for name, _ in found} == {"p99(http_seconds)[1m],service=cart"}
    before, after = (
        [v for (_, t), v in found.items() if t in span] for span in (range(840), range(960, 1800))
    )
    assert len(before) > 10 and all(0.1 < value <= 0.25 for value in before)
    assert len(after) > 10 and all(1 < value <= 2.5 for value in after)


@pytest.mark.parametrize("measure", ["sum", "p90", "rate"])
def test_a_replay_from_any_mark_gives_the_remaining_windows(measure):
    rows = table(counters("bytes", [2, 3, 5], reset_at=900, seconds=3000)).sort_values("time")
    rows, settings = rows.reset_index(drop=True), {"every": "1m", "measure": [measure]}
    expected, closed = rolled(rows, **settings), []
    start, stored = LaneMark(resume=0, published=0), None
    for crash_at in (*range(70, len(rows), 70), len(rows)):
        stage = stage_of(stored, **settings)
        lane = stage.open_lane(start)
        while lane.position < crash_at:
            stop = min(lane.position + 11, crash_at)
            stage.add(lane, *without_stamps(observations_of(rows[lane.position : stop])), NOW)
            lane.position = stop
            closed += iter(stage.release, None)
        (start,), stored = stage.mark()
        stored = msgspec.json.decode(msgspec.json.encode(stored), type=RollupsMark)
    assert as_values(closed) == expected
    assert start.resume > len(rows) / 2


def test_names_that_come_and_go_are_not_kept():
    rows = table((f"bytes,pod=p{time // 30}", time, time % 30) for time in range(0, 30_000, 10))
    stage = stage_of(every="1m", measure=["rate", "mean"])
    assert rolled(rows, stage=stage, batch=100)
    assert sum(map(len, stage.windows)) < 200


def test_groups_past_the_limit_are_refused_and_named(monkeypatch):
    monkeypatch.setattr(groups, "MOST_ADDITIVE_GROUPS", 10)
    stage = stage_of(every="1m", by=["pod"], measure=["count"])
    assert len({name for name, _ in rolled(requests(), stage=stage)}) == 10
    assert "limit at 10 groups by pod" in stage.crowded()


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"every": "1m"}, "needs both --every and --measure"),
        ({"every": "1m", "measure": ["median"]}, "a quantile such as p99"),
        ({"every": "1.5s", "measure": ["count"]}, "whole number of seconds"),
        ({"rollups": [{"every": "1m", "measure": "rate", "over": "b*"}]}, "needs a name"),
        ({"rollups": [{"every": "1m", "measure": "sum"}] * 2}, "give each its own name"),
        ({"only_rollups": True}, "nothing to watch"),
    ],
)
def test_wrong_settings_name_their_cause(settings, cause):
    with pytest.raises(InputError, match=cause):
        RollupSettings.parse(settings).resolve()
