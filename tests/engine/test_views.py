"""What a look-up says of a series, held against its readings."""

from datetime import datetime

import numpy as np
import pytest

from floc_stream.detection.settings import DetectorSettings
from floc_stream.engine.config import PipelineConfig
from floc_stream.engine.context.settings import Condition, Context
from floc_stream.engine.naming import Naming
from floc_stream.engine.observations import Observations
from floc_stream.engine.pipeline import Pipeline
from floc_stream.engine.views import count_unwatched, phase_slices, view_of

START, ROWS = 1_767_225_600, np.arange(14 * 288)
TIMES = START + 300 * ROWS
CYCLE = 100 + 30 * np.sin(2 * np.pi * ROWS / 288)
HEALTHY = np.random.default_rng(0).normal(CYCLE, 1)


def view(values, **settings):
    pipeline = Pipeline(PipelineConfig(DetectorSettings(**settings)))
    times = TIMES[: len(values)] * 10**6
    pipeline.process(Observations([b"a"], np.zeros(len(values), np.int64), times, values))
    return view_of(pipeline.table, b"a")


def test_a_dip_is_open_until_it_has_recovered():
    values = HEALTHY - 40 * ((ROWS >= 3000) & (ROWS < 3060))
    (dip,) = view(values[:3050]).open_events
    assert (dip.type, dip.status, dip.latest.value) == ("jump", "open", values[3049])
    assert datetime.fromisoformat(dip.latest.at).timestamp() == TIMES[3049]
    assert dip.latest.expected == pytest.approx(CYCLE[3049], abs=3)
    assert dip.chart[0][0] < TIMES[3000] < dip.chart[-1][0]
    assert min(point[2] for point in dip.chart) == pytest.approx(values[3000:3050].min(), abs=0.1)

    after = view(values[:3080])
    assert after.open_events == []
    assert [each.status for each in after.settled_events] == ["recovered"]


def test_a_new_normal_is_not_open():
    after = view((HEALTHY + 5 * (ROWS >= 3000))[:3150])
    assert after.open_events == []
    assert [each.status for each in after.settled_events] == ["new_normal"]


def test_a_value_shows_as_stuck_for_as_long_as_it_is():
    values = np.random.default_rng(0).normal(100, 1, len(ROWS))
    values[500:4000] = 100.5

    def stuck(records):
        found = view(values[:records], kinds="stuck").open_events
        return [(each.type, each.status, each.latest.value) for each in found]

    assert stuck(560) == [("stuck", "open", 100.5)]
    assert stuck(4000) == [("stuck", "new_normal", 100.5)]
    assert stuck(4010) == []


def test_a_look_up_follows_a_unit_through_a_stop_and_its_state_is_no_sensor():
    context = Context(Condition("running"), settle=3600 * 10**6)
    pipeline = Pipeline(
        PipelineConfig(DetectorSettings(), context=context), naming=Naming(pattern="{unit}/*")
    )
    keys = [b"a/running", b"a/flow"]

    def flow_after(rows, running):
        values = np.column_stack([np.full(len(rows), running), HEALTHY[rows] * running]).ravel()
        times = np.repeat(TIMES[rows], 2) * 10**6
        pipeline.process(Observations(keys, np.tile([0, 1], len(rows)), times, values))
        return view_of(pipeline.table, b"a/flow").context

    assert flow_after(ROWS[:5], 1).not_judged is None
    assert (count_unwatched(pipeline.table), np.sum(list(phase_slices(pipeline.table, 1)))) == (
        1,
        1,
    )
    assert flow_after(ROWS[5:20], 0).not_judged == "stopped"
    settling = flow_after(ROWS[20:25], 1)
    assert settling.not_judged == "settling"
    assert datetime.fromisoformat(settling.started_at).timestamp() == TIMES[20]
    assert flow_after(ROWS[25:40], 1).not_judged is None
    state = view_of(pipeline.table, b"a/running").context
    assert state.role == "state" and state.explanation.endswith("latest value is 1.")
