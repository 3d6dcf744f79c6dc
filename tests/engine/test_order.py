import numpy as np
import pytest

from floc_stream.detection.settings import DetectorSettings
from floc_stream.engine.config import PipelineConfig
from floc_stream.engine.observations import Counts, Observations
from floc_stream.engine.pipeline import Pipeline


@pytest.mark.parametrize(
    ("seconds", "late"),
    [
        ([1, 2, 4, 3, 4, 5], 1),
        ([5, 5, 5], 0),
        ([*range(100), 10**9, *range(100, 200)], 0),  # One record from the future.
        ([*range(100), *range(10**6, 10**6 + 100)], 0),  # A real gap.
        ([*range(1000), *range(900, 1100)], 99),  # A buffer sent again.
        ([*range(1000), *range(100)], 31),  # A clock set back.
    ],
)
def test_which_records_are_late(seconds, late):
    engine, count = Pipeline(PipelineConfig(DetectorSettings())), len(seconds)
    times = np.array(seconds) * 1_000_000
    engine.process(Observations([b"a"], np.zeros(count, np.int64), times, np.ones(count)))
    assert engine.counts == Counts(used=count - late, late=late)
