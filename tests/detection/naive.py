"""Slow, plain versions of the adaptive method's stages. Each keeps every record and starts over."""

import numpy as np


def rates(counts, seconds):
    """Prepare: a counter's rise a second. A reset and a near-duplicate give none."""
    found, last = [np.nan], 0
    spacing = np.median(np.diff(seconds))
    for place in range(1, len(counts)):
        apart, rise = seconds[place] - seconds[last], counts[place] - counts[last]
        if apart <= spacing / 4:
            found.append(np.nan)
        else:
            found.append(rise / apart if rise >= 0 else np.nan)
            last = place
    return np.array(found)


def line_at(times, values, time):
    """Predict and learn: the least-squares line through all records, and its leverage."""
    slope, level = np.polyfit(times - time, values, 1)
    centred = times - times.mean()
    return level, slope, 1 / len(times) + (time - times.mean()) ** 2 / (centred @ centred)


def bin_statistics(errors, size):
    """Watch: the paper's jump and kink statistics, over two full bins and the one being filled."""
    length = 2 * size + (len(errors) - 1) % size + 1
    window, ramp = np.r_[np.zeros(length), errors][-length:], np.arange(1, length + 1)
    return window.sum() / np.sqrt(length), window @ ramp / np.sqrt(ramp @ ramp)


def ladder_bins(values):
    """Watch: each rung's bins. The narrow ones are medians of medians, and the wide ones means."""
    rungs, medians = [], values
    for _ in range(3):
        medians = np.median(_rows(medians, 3), axis=1)
        rungs.append(medians)
    return rungs + [_rows(values, width).mean(axis=1) for width in (81, 243, 729)]


def precedent(episodes):
    """Decide: the second largest episode, unless only two were that large."""
    _, second, third = sorted([*episodes, 0, 0, 0], reverse=True)[:3]
    return min(second, 1.5 * third)


def _rows(values, width):
    return values[: len(values) // width * width].reshape(-1, width)
