"""A sample as a table for each field, with a row for each unit and a column for each window."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from floc_stream.engine.context.words import LEAST_WORD
from floc_stream.formats.inference.context.names import Name, Unit
from floc_stream.formats.inference.context.sample import STEPS, Sample, is_among

MOST_VALUES = 24
"""Of a state or a mode, in one unit."""
_MOST_CELLS = 250_000  # Series times windows.
_MOST_WINDOWS, _MOST_COMPARED = 2000, 24
_MOST_CHANGES = 0.1  # The share of its records at which a state or a mode may change.


@dataclass
class Field:
    """One metric or spare field, of the units that have it."""

    name: str
    units: np.ndarray
    """The unit of each row."""
    cells: np.ndarray
    """By row, window and step. NaN where there is no reading."""
    times: np.ndarray
    """Of each window."""

    @cached_property
    def levels(self) -> np.ndarray:
        """The last reading of each row and window."""
        return self.cells[:, :, -1]

    @cached_property
    def values(self) -> np.ndarray:
        return np.unique(self.levels[~np.isnan(self.levels)])

    @property
    def has_words(self) -> bool:
        return bool((self.values[-1:] >= LEAST_WORD).any())

    @cached_property
    def is_setting(self) -> bool:
        """Whether it has few values and holds each for a while, as a state or a mode does."""
        counts = (np.diff(np.sort(self.levels)) > 0).sum(axis=1) + 1
        return counts.max() <= MOST_VALUES and persists(self.cells)

    @cached_property
    def is_sensor(self) -> bool:
        """A counter is none: all counters rise together, whatever their units do."""
        moves = np.diff(self.levels)
        is_counter = (moves < 0).sum() < 0.02 * (moves > 0).sum()
        return len(self.values) > 1 and not (self.has_words or self.is_setting or is_counter)

    def of_units(self, units: np.ndarray) -> np.ndarray:
        """Its levels in these units, which are NaN for a unit that lacks it."""
        rows = np.minimum(self.units.searchsorted(units), len(self.units) - 1)
        return np.where((self.units[rows] == units)[:, None], self.levels[rows], np.nan)


def some(fields: list[Field]) -> list[Field]:
    """Few enough that each can be held against each of as many others."""
    return fields[:: len(fields) // _MOST_COMPARED + 1]


def persists(cells: np.ndarray) -> bool:
    moves = np.abs(np.diff(cells))
    return bool((moves > 0).sum() <= _MOST_CHANGES * (moves >= 0).sum())


def tabulate(
    sample: Sample, names: list[Name], key_fields: Sequence[str]
) -> tuple[list[Unit], list[Field]]:
    """The units, and their fields. A label that changes within a unit becomes a field.

    The user's `key_fields` stay labels, since no other flag may name them.
    """
    series, times, values = sample.columns()
    step = sample.step
    starts = series.searchsorted(np.arange(len(sample.ids) + 1))
    moments = defaultdict(list)
    for number, each in enumerate(names):
        moments[each.unit].append(times[starts[number] : starts[number + 1]] // step)
    steps = {unit: np.unique(np.concatenate(parts)) for unit, parts in moments.items()}
    changing = _changing_labels(steps).difference(key_fields)

    pieces: defaultdict[str, defaultdict[Unit, list[tuple[int, float | None]]]]
    pieces = defaultdict(lambda: defaultdict(list))
    for number, each in enumerate(names):
        unit = tuple(label for label in each.unit if label[0] not in changing)
        pieces[each.metric][unit].append((number, None))
        for name, text in each.unit:
            if name in changing:
                pieces[name][unit].append((number, sample.value_of(text)))
    ends = _ends_of_steps(np.concatenate(list(steps.values())), sample) * step

    def cells_of(parts: list[tuple[int, float | None]]) -> np.ndarray:
        spans = [np.arange(starts[number], starts[number + 1]) for number, _ in parts]
        rows = np.concatenate(spans)
        if not len(rows):
            return np.full(ends.shape, np.nan)
        readings = np.concatenate(
            [
                values[span] if label is None else np.full(len(span), label)
                for span, (_, label) in zip(spans, parts, strict=True)
            ]
        )
        order = np.argsort(times[rows], kind="stable")
        own = times[rows[order]]
        latest = own.searchsorted(ends) - 1
        # A field that is sent only when it changes holds until it is sent again.
        is_seldom = len(own) < 2 or own[-1] - own[0] > len(own) * STEPS * step
        holds = is_seldom and not sample.has_gaps[series[rows]].any()
        is_known = (latest >= 0) & (holds | (ends - own[latest] <= 2 * step))
        return np.where(is_known, readings[order[latest]], np.nan)

    units = sorted({unit for of_field in pieces.values() for unit in of_field})
    numbers = {unit: number for number, unit in enumerate(units)}
    return units, [
        Field(
            name,
            np.array([numbers[unit] for unit in sorted(parts)]),
            np.array([cells_of(parts[unit]) for unit in sorted(parts)]),
            ends[:, -1],
        )
        for name, parts in pieces.items()
    ]


def _ends_of_steps(steps: np.ndarray, sample: Sample) -> np.ndarray:
    """By window and step, for as many of the windows that hold these steps as there is room for."""
    windows = np.unique(steps // STEPS)
    if sample.share < 1:
        windows = windows[is_among(windows, sample.share)]
    if len(windows) > (most := min(_MOST_WINDOWS, _MOST_CELLS // len(sample.ids))):
        windows = windows[is_among(np.arange(len(windows)), most / len(windows))]
    return windows[:, None] * STEPS + np.arange(1, STEPS + 1)


def _changing_labels(steps: dict[Unit, np.ndarray]) -> set[str]:
    """The labels whose values take turns, where all other labels are the same.

    Such a label is a unit's state or mode that was taken for a part of its name.
    """
    found = set()
    for name in {name for unit in steps for name, _ in unit if name}:
        groups = defaultdict(list)
        for unit, own in steps.items():
            if len(own):
                groups[tuple(label for label in unit if label[0] != name)].append(own)
        split = [group for group in groups.values() if len(group) > 1]
        together = sum(len(np.unique(np.concatenate(group))) for group in split)
        apart = sum(len(own) for group in split for own in group)
        # With no other label, one value after another may as well be one unit after another.
        takes_turns = () not in groups or any(
            a[0] < b[0] < a[-1] for a in groups[()] for b in groups[()][:MOST_VALUES]
        )
        if split and together > 0.9 * apart and takes_turns:
            found.add(name)
    return found


def quantile(table: np.ndarray, share: float, least: int = 1) -> np.ndarray:
    """Of each row, without its NaNs; NaN for a row with fewer than `least` numbers.

    This is many times faster than numpy's nanquantile.
    """
    counts = (~np.isnan(table)).sum(axis=1)
    places = np.round(share * (counts - 1)).astype(int)
    return np.where(counts >= least, np.sort(table)[np.arange(len(table)), places], np.nan)
