"""The adaptive method, slowly and plainly. Read this before the compiled one.

It keeps every record, and works each thing out again from the start. `changes` is the whole path:

1. The forecast is a line through the records since the last change.
2. Each scale has three bins of its residuals, and proposes a change when they depart.
3. The judge compares that with what the series ordinarily does, and gives a score.
4. One fit tells a step from a ramp, and the line starts again from the onset.

It leaves out what the compiled method adds for awkward data: cycles, wander, autocorrelation,
coarse sensors, the warm-up and the other kinds of event. Records are one second apart.
"""

from typing import NamedTuple

import numpy as np

from floc_stream.detection.adaptive import tuned

THRESHOLD = 4.4  # About what the default ARL gives.
CLIP = 2.5
CONFIDENCE = 0.97


class Change(NamedTuple):
    type: str
    direction: str
    onset: int
    score: float


def changes(values, first_watched=200):
    found, start, alarm = [], 0, None
    residuals = {}  # By record: how far each lay from the line through those before it.
    departures = {size: [] for size in tuned.SCALES}  # All that each scale has measured.
    for now in range(4, len(values)):
        # While an alarm waits, the line learns nothing.
        taught = np.arange(start, now if alarm is None else alarm)
        level, _, leverage = line_at(taught, values[taught], now)
        residuals[now] = (values[now] - level) / np.sqrt(1 + leverage)
        own = np.array([residuals[index] for index in range(start + 4, now + 1)])
        sigma = 1.4826 * np.median(np.abs(list(residuals.values())))

        ratio, sign = 0.0, 0
        for size, past in departures.items():
            departure = lasting_departure(own, size)
            noise = THRESHOLD / 2 * sigma / np.sqrt(3 * size)
            ordinary = ordinary_of(past, np.sign(departure), noise)
            jump, kink = bin_statistics(np.clip(own / sigma, -CLIP, CLIP), size)
            # J and K know only of noise, so they count as far as nothing more is ordinary.
            plain = (noise / max(ordinary_of(past, way, noise) for way in (-1, 1))) ** 2
            of_sums = 2 * max(abs(jump), abs(kink)) / THRESHOLD * plain
            ratio, sign = max(
                (ratio, sign),
                (of_sums, np.sign(jump)),
                (abs(departure) / ordinary, np.sign(departure)),
            )
            if len(own) % size == 0 and alarm is None:
                past.append(departure)

        if now < first_watched or ratio < 2 * (1 if alarm is None else tuned.FADED):
            alarm = None
            continue
        alarm = alarm or now
        kind, onset, probability = step_or_ramp(values[start : now + 1], sigma)
        is_typed = probability >= CONFIDENCE or now - alarm >= tuned.MAX_WAIT
        if is_typed and now - start - onset + 1 >= tuned.HOLD:
            start, alarm = start + onset, None
            found.append(Change(kind, "up" if sign > 0 else "down", start, score_of(ratio)))
            residuals |= dict.fromkeys(range(start, now + 1), sigma * 0.6745)
    return found


# The forecast


def line_at(times, values, time):
    """The least-squares line through the records: its level at `time`, its slope and leverage."""
    centred = times - times.mean()
    slope = centred @ values / (centred @ centred)
    level = values.mean() + slope * (time - times.mean())
    return level, slope, 1 / len(times) + (time - times.mean()) ** 2 / (centred @ centred)


def rates(counts, seconds):
    """A counter's rise a second. A reset and a near-duplicate give none."""
    found, last = [np.nan], 0
    spacing = np.median(np.diff(seconds))
    for index in range(1, len(counts)):
        apart, rise = seconds[index] - seconds[last], counts[index] - counts[last]
        if apart <= spacing / 4:
            found.append(np.nan)
        else:
            found.append(rise / apart if rise >= 0 else np.nan)
            last = index
    return np.array(found)


# The candidates


def bin_statistics(errors, size):
    """The paper's J and K, over two full bins and the one being filled."""
    length = 2 * size + (len(errors) - 1) % size + 1
    window, ramp = np.r_[np.zeros(length), errors][-length:], np.arange(1, length + 1)
    return window.sum() / np.sqrt(length), window @ ramp / np.sqrt(ramp @ ramp)


def lasting_departure(residuals, size):
    """As much as the last three full bins all lie to one side of the bins before them."""
    means = residuals[: len(residuals) // size * size].reshape(-1, size).mean(axis=1)
    if len(means) < 4:
        return 0.0
    departures = means[-3:] - means[-3 - int(tuned.REFERENCE_MEMORY) : -3].mean()
    return max(departures.min(), 0.0) + min(departures.max(), 0.0)


def step_or_ramp(values, sigma):
    """Fit both at every onset. Returns the likelier type, its best onset and its probability."""
    times, onsets = np.arange(len(values)), np.arange(4, len(values))
    steps = 1.0 * (times >= onsets[:, None])
    shapes = {"jump": steps, "kink": steps.cumsum(axis=1)}
    squares = {kind: explained(values / sigma, own) for kind, own in shapes.items()}
    top = max(own.max() for own in squares.values())
    # A likelihood ratio, under a prior on size that favours no scale.
    evidence = {
        kind: prior * (np.exp((squares[kind] - top) / 2) / np.sqrt(1 + squares[kind])).sum()
        for kind, prior in (("jump", tuned.STEP_PRIOR), ("kink", 1.0))
    }
    kind = max(evidence, key=evidence.get)
    return kind, onsets[squares[kind].argmax()], evidence[kind] / sum(evidence.values())


def explained(values, shapes):
    """How much of the sum of squares each shape explains, beyond a straight line."""
    line, _ = np.linalg.qr(np.vander(np.arange(len(values)), 2))
    free = shapes - shapes @ line @ line.T
    return (free @ values) ** 2 / (free * free).sum(axis=1)


# The judge


def ordinary_of(past, sign, noise):
    """The noise, plus what a high quantile of the past sizes in this direction has beyond it."""
    quantile = np.quantile(sign * np.array(past), 1 - tuned.LASTING_TAIL) if past else 0.0
    return noise + tuned.LASTING_MARGIN * max(quantile - noise, 0.0)


def discounted(size, ordinary, precedents, habit, most_discount, is_single=False):
    """The ratio, after a discount for the three largest faults that came before."""
    octaves = np.log2(size / ordinary)
    reached = np.log2(np.array(precedents) / ordinary).clip(0, octaves + tuned.PRECEDENT_MARGIN)
    covered = reached.sum() / 3
    margin = max(np.log2(min(precedents) / ordinary), 0) * (len(precedents) == 3)
    slight = min(tuned.REPEAT_DISCOUNT * covered, most_discount)
    covered = reached.max() if is_single else covered
    weight = min(habit, 1) ** tuned.HABIT_POWER
    return 2 ** (
        octaves - (1 - weight) * slight - weight * (covered + min(margin, tuned.HABIT_MARGIN))
    )


def score_of(ratio):
    return 100 * (1 - 1 / max(ratio, 1))
