"""What a rung has seen before, and so how large a departure has to be before it is news."""

from floc_stream.compiled import Row, inlined, part
from floc_stream.detection.adaptive.ladder.rung import PRECEDENTS
from floc_stream.detection.adaptive.numeric import from_half, to_half


@inlined
def follow_episode(rung: Row, departure: float) -> None:
    """An episode lasts while the bins stay to one side. Its peak then becomes a precedent."""
    peak = from_half(rung.peak)
    has_faded = abs(departure) < min(abs(peak) / 2, rung.spread)
    if peak and (peak * departure <= 0 or has_faded):
        remember(rung, abs(peak))
        rung.peak, peak = 0, 0.0
    if abs(departure) > abs(peak):
        rung.peak = to_half(departure)


@inlined
def remember(rung: Row, size: float) -> None:
    half = to_half(size)  # Positive half floats sort as their bits do.
    if half <= rung.precedents[PRECEDENTS - 1]:
        return
    for place in range(PRECEDENTS):
        known = rung.precedents[place]
        rung.precedents[place], half = max(known, half), min(known, half)


@part
def fade(rung: Row, factor: float) -> None:
    for place in range(PRECEDENTS):
        rung.precedents[place] = to_half(factor * from_half(rung.precedents[place]))


@inlined
def precedent_of(rung: Row) -> float:
    """It takes three episodes to make a habit, so that an incident or two deafen nothing."""
    return min(from_half(rung.precedents[1]), 1.5 * from_half(rung.precedents[2]))
