"""The adaptive method, slowly and plainly. Read this before the compiled one.

It keeps every record, and works each thing out again from the start. `changes` is the whole path:

1. The forecast is the day's profile, and a line through the records since the last change.
2. Each scale has three bins of its residuals, and proposes a change when they depart.
3. The judge compares that with what the series ordinarily does, and gives a score.
4. One fit tells a step from a ramp, and the line starts again from the onset.

It leaves out what the compiled method adds for awkward data: the week, coarse sensors, the warm-up
and the other kinds of event. Records are evenly spaced.
"""

from typing import NamedTuple

import numpy as np

from floc_stream.detection.adaptive import tuned

THRESHOLD = 4.4  # About what the default ARL gives.
CLIP = 2.5
CONFIDENCE = 0.97
FITTED = 400  # Records before an alarm in which its onset is sought.


class Change(NamedTuple):
    type: str
    direction: str
    onset: int
    score: float


def changes(values, first_watched=200, records_a_day=None):
    if records_a_day:
        values = values - daily_profile(values, records_a_day)
    found, start, alarm = [], 0, None
    residuals = np.zeros(len(values))  # How far each record lay from the line before it.
    departures = {size: [] for size in tuned.SCALES}  # All that each scale has measured.
    for now in range(4, len(values)):
        # While an alarm waits, the line learns nothing.
        taught = np.arange(start, now if alarm is None else alarm)
        level, _, leverage = line_at(taught, without_bursts(values[taught]), now)
        residuals[now] = (values[now] - level) / np.sqrt(1 + leverage)
        own = residuals[start + 4 : now + 1]
        sigma, phi = noise_of(residuals[4 : now + 1] - wander_of(residuals[4 : now + 1]))

        ratio, sign = 0.0, 0
        ordinary = {way: ordinary_by_size(departures, way, sigma, phi) for way in (-1, 1)}
        # J and K know only of noise, so they count as far as nothing more is ordinary.
        plain = min(noise_at(n, sigma, phi) / ordinary[w][n] for w in ordinary for n in departures)
        plain = min(tuned.PLAIN_RATIO * plain, 1) ** tuned.PLAIN_POWER * (1 - phi) / (1 + phi)
        for size, past in departures.items():
            departure = lasting_departure(own, size)
            jump, kink = bin_statistics(np.clip(own / sigma, -CLIP, CLIP), size)
            of_sums = 2 * max(abs(jump), abs(kink)) / THRESHOLD * np.sqrt(plain)
            of_departure = abs(departure) / ordinary[1 if departure > 0 else -1][size]
            ratio, sign = max(
                (ratio, sign), (of_sums, np.sign(jump)), (of_departure, np.sign(departure))
            )
            if len(own) % size == 0 and alarm is None:
                past.append(departure)

        if now < first_watched or ratio < 2 * (1 if alarm is None else tuned.FADED):
            alarm = None
            continue
        alarm, first = alarm or now, max(start, now - FITTED)
        kind, onset, probability = step_or_ramp(values[first : now + 1], sigma)
        is_typed = probability >= CONFIDENCE or now - alarm >= tuned.MAX_WAIT
        has_lasted = now - first - onset + 1 >= tuned.HOLD
        # In a burst that is over, most of the last records are back near the line.
        still_shows = sign * np.median(own[-tuned.HOLD :]) > sigma
        if is_typed and has_lasted and still_shows:
            start, alarm = first + onset, None
            found.append(Change(kind, "up" if sign > 0 else "down", start, score_of(ratio)))
            residuals[start : now + 1] = 0
    return found


# The forecast


def line_at(times, values, time):
    """The least-squares line through the records: its level at `time`, its slope and leverage."""
    centred = times - times.mean()
    slope = centred @ values / (centred @ centred)
    level = values.mean() + slope * (time - times.mean())
    return level, slope, 1 / len(times) + (time - times.mean()) ** 2 / (centred @ centred)


def daily_profile(values, records_a_day):
    """For each record, the mean of that time of day on the earlier days, less each day's level."""
    days = values[: len(values) // records_a_day * records_a_day].reshape(-1, records_a_day)
    shapes = days - days.mean(axis=1, keepdims=True)
    profiles = [shapes[: max(day, 1)].mean(axis=0) for day in range(len(days) + 1)]
    return np.concatenate(profiles)[: len(values)]


def without_bursts(values):
    """Clip what lies far from a rough line, so that a burst has only a bounded effect."""
    rough = np.polyval(np.polyfit(np.arange(len(values)), values, 1), np.arange(len(values)))
    middle = np.median(values - rough)
    reach = CLIP * 1.4826 * np.median(np.abs(values - rough - middle))
    return np.clip(values, rough + middle - reach, rough + middle + reach)


def wander_of(residuals):
    """Before each record, the fading mean of the residuals, with bursts clipped."""
    keep, reach = 1 - 1 / tuned.WANDER_MEMORY, 6 * np.median(np.abs(residuals))
    weights = (1 - keep) * keep ** np.arange(200)
    return np.r_[0, np.convolve(residuals.clip(-reach, reach), weights)][: len(residuals)]


def noise_of(errors):
    """A robust sigma, and the correlation of successive errors if it is significant."""
    sigma = 1.4826 * np.median(np.abs(errors))
    calm = np.where(np.abs(errors) < tuned.FAR * sigma, errors, 0)
    phi = calm[1:] @ calm[:-1] / (calm @ calm)
    return sigma, phi * (phi > 0 and phi**2 * len(errors) > 8)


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


def noise_at(size, sigma, phi):
    """Half the threshold, in standard errors of three bins' mean. A high phi is really wander."""
    trusted = min(phi, tuned.TRUSTED_CORRELATION)
    variance = sigma**2 * (1 - phi**2) / (1 - trusted) ** 2
    return THRESHOLD / 2 * np.sqrt(variance / (3 * size))


def ordinary_by_size(departures, way, sigma, phi):
    """The noise, plus what a high quantile of each scale's past departures has beyond it.

    A scale inflates that while it is young, and takes at least a share of the narrower one's.
    """
    found, borrowed = {}, 0.0
    for size, past in departures.items():
        noise, youth = noise_at(size, sigma, phi), 1 / (len(past) + 1)
        low, high = np.quantile(past or [0], [tuned.LASTING_TAIL, 1 - tuned.LASTING_TAIL])
        same, other = (max(each - noise, 0) for each in (high, -low)[::way])
        room = min(tuned.OTHER_DIRECTION * other, tuned.OTHER_DIRECTION_MOST * (same + noise))
        own = max(same, room)
        share = tuned.BORROWED + tuned.BORROWED_YOUNG * min(tuned.BORROWING_BINS * youth, 1) ** 2
        margin = tuned.LASTING_MARGIN * (tuned.WIDE_MARGIN if size >= tuned.WIDE_BIN else 1)
        found[size] = noise + margin * max(own * (1 + tuned.YOUNG_BINS * youth), share * borrowed)
        borrowed = max(own, tuned.BORROWED * borrowed)
    return found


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
