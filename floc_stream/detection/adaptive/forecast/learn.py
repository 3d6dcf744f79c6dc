"""Updates the history, the band, the wander, the line and the noise with a record."""

from floc_stream.compiled import Row, inlined, part
from floc_stream.detection.adaptive import history as past
from floc_stream.detection.adaptive import judge, tuned
from floc_stream.detection.adaptive.forecast import band as bands
from floc_stream.detection.adaptive.forecast import noise as noises
from floc_stream.detection.adaptive.forecast import outliers
from floc_stream.detection.adaptive.forecast.baseline import start
from floc_stream.detection.adaptive.forecast.line import add
from floc_stream.detection.adaptive.forecast.predict import Forecast
from floc_stream.detection.adaptive.numeric import LARGEST_SINGLE, clamp, float64
from floc_stream.detection.adaptive.state import ALARMED, STARTING

_YOUNG = 64  # Records.
_YOUNG_OUTLIER = 1.5  # A young line learns nothing from a record this many times the band's reach.
_COUNTS_SIGMA = 0.1  # Steps. A sparse series with less noise than this is a constant with blips.
_LAST_3, _LAST_12 = 0b111, 0xFFF  # Masks for `suspects`.
# The factors on sigma when the noise has grown or shrunk. The next records refine it.
_GROWN, _SHRUNK = 1.5, 0.7
# If the noise falls to this share, the line starts again, unless calm spells are ordinary.
_CALM, _ALL_RESTLESS = 1 / 6, 0.9


@inlined
def is_young(core: Row) -> bool:
    """Do the line and the noise rest on so few records that a few more could bend them?"""
    return core.noise.weight < _YOUNG


@inlined
def note_reading(core: Row, reading: float) -> None:
    """Follow the sensor's range, its resolution and its repeats."""
    if not core.has_range:
        core.lowest, core.highest, core.has_range = reading, reading, True
    core.lowest, core.highest = min(core.lowest, reading), max(core.highest, reading)
    if core.history.pushed == 0:
        core.noise.last_value = reading
    else:
        seen = core.history.pushed if core.mode == STARTING else noises.REPEAT_MEMORY
        noises.note_value(core.noise, reading, seen)


@inlined
def add_to_history(series: Row, forecast: Forecast, parameters: Row) -> None:
    """Put the record into the history, and take outliers out of it."""
    core = series.core
    if core.suspects >> past.SINGLES - 1 & 1:
        outliers.drop_if_burst(core, tuned.BURST * forecast.sigma)
    past.push(
        core.history, core.clock, forecast.value, forecast.cyclic, core.line.slope, parameters
    )
    is_far = abs(forecast.error) > tuned.FAR * forecast.sigma * forecast.leverage_factor
    core.suspects = (core.suspects << 1 | is_far) & 0xFFFF
    if core.suspects >> outliers.LONE_AGE & 1 or core.mode == ALARMED:
        # In sparse counts, the lone records are the signal.
        is_sparse = core.noise.repeat_rate > tuned.SPARSE_RATE
        if not (is_sparse and forecast.sigma > _COUNTS_SIGMA * core.noise.resolution > 0):
            outliers.drop_if_lone(core, forecast.sigma)


@inlined
def update_band_and_wander(series: Row, forecast: Forecast) -> None:
    """Update the band and the wander. For the wander, an error is clipped at the band's edge."""
    core, error = series.core, forecast.error / forecast.leverage_factor
    edge = bands.reach(series.band, forecast.sigma, judge.side_of(error))
    bands.learn(series.band, error, forecast.sigma, forecast.least_sigma, float64(core.interval))
    # A young line follows the series by itself, so the wander then moves less.
    moved = clamp(error, edge) / (
        tuned.WANDER_MEMORY * forecast.leverage_factor * forecast.leverage_factor
    )
    core.wander = clamp(core.wander + moved, LARGEST_SINGLE)


@inlined
def update_line_and_noise(series: Row, forecast: Forecast, parameters: Row) -> bool:
    """Update the line and the noise, with outliers clipped. Returns whether the line is new."""
    core, noise, error = series.core, series.core.noise, forecast.error / forecast.leverage_factor
    carried, scale = noise.correlation * noise.previous, noises.working_sigma(noise)
    innovation = (error - carried) / scale
    edge = bands.reach(series.band, forecast.sigma, judge.side_of(error))
    # The first few records of a far run may be a jump whose alarm is still to come.
    is_leaving = core.suspects & _LAST_3 == _LAST_3 and core.suspects & _LAST_12 != _LAST_12
    if not (is_leaving or (is_young(core) and abs(error) > _YOUNG_OUTLIER * edge)):
        cleaned = carried + clamp(innovation, parameters.clip) * scale
        fitted_value = forecast.value - forecast.error + cleaned * forecast.leverage_factor
        add(core.line, float(core.clock), fitted_value, 1.0, parameters.memory)
        noises.learn(noise, innovation, cleaned, parameters)
    noise_change = noises.watch_size(noise, innovation)
    return noise_change != noises.STEADY and _follow_noise(
        core, noise_change, forecast.least_sigma, parameters
    )


@part
def _follow_noise(core: Row, noise_change: int, least: float, parameters: Row) -> bool:
    """Learn the noise afresh, since it has grown or shrunk. Returns whether the line is new."""
    noise = core.noise
    if core.history.pushed < past.SINGLES:
        return False
    local = outliers.local_sigma(core)
    if noise_change == noises.GREW:
        noises.relearn(noise, max(_GROWN * noises.working_sigma(noise), local))
    elif noise.sigma < max(2 * least, noises.working_sigma(noise)):
        noise.decay = 0.0
    elif local < _CALM * noise.sigma and core.restless < _ALL_RESTLESS:
        # Against the new noise, the old line's own error would look like a change.
        core.line.spread = 0.0
        start(core, parameters)
        return True
    else:
        noises.relearn(noise, _SHRUNK * noise.sigma)
    return False
