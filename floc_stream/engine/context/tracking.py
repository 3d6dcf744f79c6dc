"""What is left of a series once its load or its peers are taken out, and whether that has a fault.

A model of the context learns only from how a reading differs from the recent `level` of that rest.
It never learns the level itself, so a slow drift stays in what the detector sees.

When the rest leaves its level, the model stops learning, and the fault gets one of its own:

    rest - level = size + gain x (the context's part - pivot)

The second term is *excused*: the detector does not see it, so that a fault of 15% is one change
however the load moves afterwards. A repair restores the healthy model, and a fault that stays is
adopted into it.
"""

import math

import numpy as np

from floc_stream.compiled import Row, inlined, part

TRACK = np.dtype(
    [
        ("level", "<f8"),
        ("sigma", "<f8"),
        ("errors", "<u2"),  # How many `sigma` has learnt from,
        ("count", "<u2"),  # and `level` or a fault's `size`.
        ("far_run", "u1"),  # Steps in a row that the model in use did not fit.
        ("healthy_run", "u1"),  # In a fault: steps in a row that only the healthy model fitted.
        ("is_faulty", "?"),
        ("is_uncertain", "?"),  # The last step fitted, but the model knew too little to judge it.
        ("stages", "u1"),  # How often a fault's model has been begun anew.
        ("healthy_from", "<i8"),
        ("healthy_at", "<i8"),
        ("size", "<f8"),
        ("gain", "<f8"),
        ("gain_variance", "<f8"),
        ("pivot", "<f8"),
        ("carried", "<f8"),  # What was excused when the pivot last moved.
        ("excused", "<f8"),
    ]
)

GATE = 4.0  # Standard deviations, beyond which a reading teaches nothing.
YOUNG = 8  # Errors, before which `sigma` says too little to gate any.
_FAULT_RUN = 3  # Steps in a row that make a fault, a further stage of it, or a repair.
_ADOPTED_AFTER = 14 * 86_400 * 10**6  # The longest wait for a repair.
_SIGMA_MEMORY, _SIZE_MEMORY = 100, 32
ROUNDING = 12**-0.5  # A coarse sensor is off by this many of its steps, however it repeats itself.
SIGMAS_A_MEAN_ERROR = 1.25  # In Gaussian noise.
# A fault is first taken to be in proportion to the reading, but it may as well be an offset.
_MOSTLY_UNDONE = 0.25  # A fault of which a smaller share is left has been repaired.
_MISFIT_DOUBT = 0.3  # Of its gain, once its model has proved wrong.
_GAIN_DOUBT, _LEAST_GAIN_DOUBT, _GAIN_DRIFT = 1.5, 0.01, 1e-4
_LARGEST_GAIN = 3.0
_MOST_LOSS = 0.5  # A unit that has lost more of its gain says too little of its context.


@inlined
def follow(track: Row, reading: float, explained: float, variance: float, least: float) -> float:
    """Take a reading, of which a model explains a part with this variance.

    `least` is the least that its noise is taken to be, whatever the track has learnt.
    Returns the error that the model should learn from, or NaN if it should learn nothing.
    """
    if not track.count:
        track.level, track.count = reading - explained, 1
        return math.nan
    error, noise = reading - explained - track.level, max(track.sigma, least) ** 2
    fits = error * error <= GATE * GATE * (noise + variance) or track.errors < YOUNG
    if track.is_faulty:
        return _follow_fault(track, error, fits, explained, variance, noise)
    _learn_sigma(track, error * math.sqrt(noise / (noise + variance)) if noise else error)
    track.is_uncertain = fits and variance > noise
    track.far_run = 0 if fits else track.far_run + 1
    if track.far_run >= _FAULT_RUN:
        _begin_fault(track, error, explained)
    return error if fits else math.nan


@inlined
def learn_level(track: Row, rest: float, memory: float) -> float:
    """Move a healthy level towards the rest. Returns the rate, for the model's own means."""
    if track.is_faulty or track.far_run:
        return 0.0
    track.count = min(track.count + 1, 0xFFFF)
    rate = 1 / min(track.count, memory)
    track.level += rate * (rest - track.level)
    return rate


@part
def shift_level(track: Row, reading: float, explained: float) -> float:
    """Move the level so that this reading fits, as after a change of mode. Returns the move."""
    moved = reading - explained - track.level - _fault_at(track, explained)
    track.level += moved
    track.count, track.far_run = min(track.count, 1), 0
    return moved


@inlined
def explained_by(track: Row, reading: float) -> float:
    """The context's part that this reading implies. NaN if a fault hides that."""
    if not track.is_faulty:
        return reading - track.level
    if track.far_run or track.count < _SIZE_MEMORY or track.gain < -_MOST_LOSS:
        return math.nan
    return (reading - track.level - track["size"] + track.gain * track.pivot) / (1 + track.gain)


@inlined
def is_due_for_adoption(track: Row, time: int) -> bool:
    """Call this at each step. A repair is awaited for as long as the model had been healthy.

    A unit that has all but stopped working is never adopted.
    """
    if not track.is_faulty:
        track.healthy_from, track.healthy_at, track.stages = track.healthy_from or time, time, 0
        return False
    wait = min(track.healthy_at - track.healthy_from, _ADOPTED_AFTER)
    is_steady = track.count >= _SIZE_MEMORY and track.gain >= -_MOST_LOSS
    return is_steady and time - track.healthy_at >= wait


@part
def adopt(track: Row) -> tuple[float, float]:
    """Take the fault as healthy. The model's part must become factor x itself + offset."""
    track.level += track["size"] - track.carried
    track.is_faulty, track.excused = False, 0.0
    return 1 + track.gain, track.carried - track.gain * track.pivot


@inlined
def _learn_sigma(track: Row, error: float) -> None:
    track.errors = min(track.errors + 1, _SIGMA_MEMORY)
    is_clipped = track.errors > YOUNG and track.sigma > 0
    size = min(abs(error), GATE * track.sigma) if is_clipped else abs(error)
    track.sigma += (SIGMAS_A_MEAN_ERROR * size - track.sigma) / track.errors


@inlined
def _fault_at(track: Row, explained: float) -> float:
    return (track["size"] + track.gain * (explained - track.pivot)) * track.is_faulty


@part
def _begin_fault(track: Row, error: float, explained: float) -> None:
    expected = track.level + explained
    share = min(max(error / expected, -1.0), _LARGEST_GAIN) if expected else 0.0
    track.carried, track.pivot, track["size"], track.gain = track.excused, explained, error, share
    track.gain_variance = (_GAIN_DOUBT * abs(share) + _LEAST_GAIN_DOUBT) ** 2
    track.stages = min(track.stages + 1, 255)
    track.is_faulty, track.count, track.far_run, track.healthy_run = True, 1, 0, 0


@part
def _follow_fault(
    track: Row, error: float, fits: bool, explained: float, variance: float, noise: float
) -> float:
    """Like `follow`, while there is a fault. `error` and `fits` are the healthy model's."""
    moved = explained - track.pivot
    left, track.is_uncertain = error - _fault_at(track, explained), variance > noise
    fits |= abs(error) < _MOSTLY_UNDONE * abs(error - left)
    if fits and not track.is_uncertain and abs(left) > abs(error) + 2 * math.sqrt(noise):
        track.healthy_run, track.excused = track.healthy_run + 1, 0.0
        if track.healthy_run >= _FAULT_RUN:
            track.is_faulty, track.far_run, track.count = False, 0, _SIZE_MEMORY
        return math.nan
    track.healthy_run, doubt = 0, track.gain_variance * moved * moved
    total = noise * (1 + 1 / track.count) + variance + doubt
    if left * left > GATE * GATE * total:
        _learn_sigma(track, left)
        track.far_run, track.is_uncertain = track.far_run + 1, False
    elif total > 0:
        track.gain += track.gain_variance * moved * left / total
        track.gain = min(max(track.gain, -1.0), _LARGEST_GAIN)
        track.gain_variance = track.gain_variance * (1 - doubt / total) + _GAIN_DRIFT**2
        track.count, track.far_run = min(track.count + 1, 0xFFFF), 0
        # The pivot follows with the size, so that the gain learns from quick moves and not a drift.
        rate = 1 / min(track.count, _SIZE_MEMORY)
        track["size"] += rate * (error - track["size"])
        track.pivot += rate * moved
        track.carried += rate * moved * track.gain
    track.excused = track.carried + track.gain * (explained - track.pivot)
    if track.far_run >= _FAULT_RUN:
        _begin_fault(track, error, explained)
        track.gain_variance = max(track.gain_variance, _MISFIT_DOUBT**2)
    return error - _fault_at(track, explained) if track.is_uncertain else math.nan
