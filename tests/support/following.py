"""Runs a table of one reading a minute through the pipeline and the tracker, as scan does."""

from typing import NamedTuple

import msgspec
import numpy as np

from floc_stream.detection.settings import DetectorSettings
from floc_stream.engine.config import PipelineConfig
from floc_stream.engine.observations import Observations
from floc_stream.engine.pipeline import Pipeline
from floc_stream.incidents.announcements import Announcement
from floc_stream.incidents.event import read_follow_up, seconds_of
from floc_stream.incidents.replay import incidents_in
from floc_stream.incidents.settings import IncidentSettings
from tests.support.alerting import START

DAY = 1440  # Rows.


class Run(NamedTuple):
    pipeline: Pipeline
    events: list
    follow_ups: list
    incidents: list

    @property
    def paging(self):
        return [each for each in self.incidents if each.pages]

    @property
    def as_published(self):
        return msgspec.to_builtins(self.events)


def follow(values, **settings):
    """`values` has a column for each series, and these are named m0, m1 and so on."""
    rows, count = values.shape
    names, times = [f"m{number}" for number in range(count)], START + 60 * np.arange(rows)
    pipeline, follow_ups = Pipeline(PipelineConfig(DetectorSettings(kinds="all"))), []
    pipeline.on_follow_up = follow_ups.append
    keys, series = [name.encode() for name in names], np.tile(np.arange(count), rows)
    events = pipeline.process(
        Observations(keys, series, times.repeat(count) * 10**6, values.ravel())
    )
    pipeline.follow_up_now()
    announced = [(name, Announcement({}, None)) for name in names]
    end, grouping = float(times[-1]), IncidentSettings(**settings)
    return Run(
        pipeline, events, follow_ups, incidents_in(events, end, grouping, announced, follow_ups)
    )


def minute_of(timestamp):
    return round((seconds_of(timestamp) - START) / 60)


def as_timed(follow_up):
    return read_follow_up(msgspec.json.encode(follow_up), seconds_of(follow_up.timestamp))
