"""Learn: put a record into the history, the baseline and the noise."""

from floc_stream.compiled import Row, inlined
from floc_stream.detection.adaptive import history as past
from floc_stream.detection.adaptive import noise as noises
from floc_stream.detection.adaptive.line import add, predict
from floc_stream.detection.adaptive.numeric import clamp
from floc_stream.detection.adaptive.outliers import LONE_AGE, drop_if_lone
from floc_stream.detection.adaptive.stages.predict import Forecast
from floc_stream.detection.adaptive.state import ALARMED, STARTING, WATCHING


@inlined
def is_young(core: Row) -> bool:
    """Do the baseline and the noise rest on so few records that a few more could bend them?"""
    return core.noise.weight < 64


@inlined
def note_reading(core: Row, reading: float) -> None:
    """Follow the sensor's resolution and repeats."""
    if core.history.pushed == 0:
        core.noise.last_value = reading
    else:
        noises.note_value(
            core.noise, reading, core.history.pushed if core.mode == STARTING else 200
        )


@inlined
def remember(core: Row, value: float, forecast: Forecast, parameters: Row) -> None:
    history, spread = core.history, forecast.spread
    if core.mode == WATCHING and history.pushed >= past.SINGLES:
        # A short burst that raised no alarm must not swamp the cell that it is about to join.
        oldest = past.single(history, past.SINGLES - 1)
        expected = predict(core.line, history.time[oldest])
        if abs(history.value[oldest] - expected) > 6 * spread:
            history.value[oldest] = expected
    past.push(history, core.clock, value, core.line.slope, parameters)
    core.suspects = (core.suspects << 1 | (abs(value - forecast.expected) > 3 * spread)) & 0xFF
    if core.suspects >> LONE_AGE & 1 or core.mode == ALARMED:
        drop_if_lone(core, spread)


@inlined
def fit(core: Row, value: float, forecast: Forecast, parameters: Row) -> float:
    """Teach the line and the noise, with any outlier clipped. Returns the standard error."""
    noise = core.noise
    carried, scale = (
        noise.correlation * noise.previous,
        noises.working_sigma(noise) * forecast.doubt,
    )
    error = (value - forecast.expected - carried) / scale
    if core.far_run and is_young(core):
        return error
    cleaned = carried + clamp(error, parameters.clip) * scale
    add(core.line, float(core.clock), forecast.expected + cleaned, 1.0, parameters.memory)
    noises.learn(noise, error, cleaned / forecast.doubt, parameters)
    return error
