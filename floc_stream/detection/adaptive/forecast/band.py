"""The ordinary band: how far single records lie from the forecast, at each time of day."""

import math

import numpy as np

from floc_stream.compiled import Row, inlined, part
from floc_stream.detection.adaptive import judge, tuned
from floc_stream.detection.adaptive.numeric import LARGEST_SINGLE, TINY, from_bfloat16, to_bfloat16

PARTS_OF_DAY = 12
BLOCK = 27  # The judge learns once in this many records, whose errors count as one episode.

BAND = np.dtype(
    [
        ("memories", *judge.MEMORIES),  # Of single records' errors.
        ("sigma", "<f8"),  # Slow, unlike the forecast's own, which a burst can raise for a while.
        ("errors", "<u4"),  # How many errors it has learnt from.
        ("width", "<f4"),  # At this time of day, over the whole day's. 0 stands for 1.
        ("total", "<f4"),  # The sum of the errors' sizes in this part of the day,
        ("count", "<u4"),  # and their number.
        ("mean_errors", "<u2", (PARTS_OF_DAY,)),  # As bfloat16: each part's usual mean size.
        ("part", "u1"),
        ("parts_seen", "u1"),
    ]
)

_MEAN_TO_SIGMA = 1.26  # For a Gaussian's size, clipped at three sigmas.
_FIRST_ERRORS = 20  # Until then the forecast's own sigma serves.
_FIRST_SIGMA_WEIGHT = 10  # Records that a first guess at a sigma is worth.
WAS_CONSTANT = 1e-3  # A sigma under this share of the present one is from before the series varied.
_MOST_ERRORS = BLOCK << 26  # `errors` has 32 bits, and falls back by whole blocks.
_YOUNG_AGAIN = 8 * BLOCK  # Errors that the band is worth, once what it measures has changed.
_FIRST_DAYS = 3  # Until then the width is the same all day.


@inlined
def width_of(band: Row) -> float:
    return band.width or 1.0


@inlined
def reach(band: Row, sigma: float, side: int) -> float:
    """How far from the forecast the band's lower or upper edge lies."""
    noise = tuned.BAND_SIGMAS * sigma
    return (noise + judge.excess_of(band.memories, side, noise)) * width_of(band)


@inlined
def sigma_after(sigma: float, error: float, count: int) -> float:
    """A slow and robust sigma, after one more of `count` errors."""
    off = _MEAN_TO_SIGMA * min(abs(error), tuned.FAR * sigma) - sigma
    return sigma + off / min(count + _FIRST_SIGMA_WEIGHT, tuned.NOISE_MEMORY)


@inlined
def learn(band: Row, error: float, sigma: float, least_sigma: float, interval: float) -> None:
    """Update the band with an error. `sigma` is the forecast's, and `interval` is in seconds."""
    if band.errors <= _FIRST_ERRORS or band.sigma < WAS_CONSTANT * sigma:
        band.sigma = sigma
    band.errors = band.errors + 1 if band.errors < _MOST_ERRORS else _MOST_ERRORS // 2
    scaled_error = error / width_of(band)
    band.sigma = max(sigma_after(band.sigma, scaled_error, band.errors), least_sigma)

    noise, memories = tuned.BAND_SIGMAS * band.sigma, band.memories
    judge.observe(memories, scaled_error, noise)
    if band.errors % BLOCK == 0:
        judge.learn(
            memories, scaled_error, noise, BLOCK, band.errors, interval, judge.for_single_records()
        )
    widest = noise + max(memories[judge.FALLS].excess, memories[judge.RISES].excess)
    band.total += min(abs(error), widest * max(band.width, 1.0), LARGEST_SINGLE)
    band.count += 1


@part
def turn_to(band: Row, part_of_day: int) -> None:
    """Close the present part of the day, and set the width for another."""
    days = band.parts_seen // PARTS_OF_DAY
    if band.count:
        usual = from_bfloat16(band.mean_errors[band.part])
        usual += (band.total / band.count - usual) / min(days + 1, tuned.BAND_DAYS)
        band.mean_errors[band.part] = to_bfloat16(usual)
        band.parts_seen = min(band.parts_seen + 1, 255)
    band.width = _width_in(band, part_of_day) if days >= _FIRST_DAYS else 1.0
    band.part, band.total, band.count = part_of_day, 0.0, 0


@part
def _width_in(band: Row, part_of_day: int) -> float:
    """A part of the day's mean error over the whole day's, shrunk towards 1 to allow for chance."""
    whole_day = TINY
    for stored in band.mean_errors:
        whole_day += from_bfloat16(stored) / PARTS_OF_DAY
    # An edge between busy and quiet hours may fall anywhere, so wider neighbours count too.
    own = from_bfloat16(band.mean_errors[part_of_day])
    before = from_bfloat16(band.mean_errors[part_of_day - 1])
    after = from_bfloat16(band.mean_errors[(part_of_day + 1) % PARTS_OF_DAY])
    width = (max(own, (before + 2 * own + after) / 4) + TINY) / whole_day
    chance = tuned.BAND_CHANCE + 1 / math.sqrt(1.0 + band.count)
    width = max(width - chance, 1.0) if width > 1 else min(width * (1 + chance), 1.0)
    return min(max(width, tuned.NARROWEST_BAND), tuned.WIDEST_BAND)


@part
def shrink(band: Row, kept: float, most: float) -> None:
    """As `judge.shrink`. The band then learns quickly again."""
    judge.shrink(band.memories, kept, most)
    band.sigma = max(kept * band.sigma, band.sigma - most)
    band.errors = min(band.errors, _YOUNG_AGAIN) if kept else 0
    band.parts_seen = min(band.parts_seen, PARTS_OF_DAY) if kept else 0
    band.total, band.count = 0.0, 0
