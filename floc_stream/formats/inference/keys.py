"""Which columns name the series. All rows decide, so their order plays no part."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from enum import IntEnum, auto
from functools import cache

import numpy as np

from floc_stream.formats.inference import field_names as names
from floc_stream.formats.inference.fields import Fields, Kind, WholeFields, listed
from floc_stream.formats.settings import DEFAULT_KEY_FIELD, KAFKA_KEY
from floc_stream.formats.times import NO_TIME

_STATUS_WORD = re.compile(
    r"ok(ay)?|good|bad|normal|on|off|true|false|yes|no|valid|invalid|warn(ing)?|error|fault|alarm"
    r"|fail(ed)?|pass(ed)?|run(ning)?|stop(ped)?|idle|open|closed|auto|manual",
    re.IGNORECASE,
)
_MOST_NUMBERED = 6  # Columns of whole numbers that are tried as a series' name.
_MOST_ROWS = 1 << 20
# A longer file is sampled in whole stretches of 2**28 microseconds (4.5 minutes), so that rows
# which share a time stay together.
_STRETCH_BITS = 28
_MIX = np.int64(-0x61C8864680B583EB)  # The multiplier of Fibonacci hashing: 2**64 / golden ratio.
_TIME = -1  # The column index that stands for the rows' times.
# Thresholds on the share of rows, in order of time, at which a column's text changes. Above the
# first, it alternates as the names of series do. Below the second, it persists as a status does.
_ALTERNATES, _PERSISTS = 0.8, 0.2
# The rows that a series needs before it is watched: by default, and with the least --warmup.
_WARM_UP, _LEAST_WARM_UP = 200, 20


class Likelihood(IntEnum):
    """How likely a column is to name the series, by its name and first cells. Likeliest first."""

    KEY = auto()
    """It has the default key field's name."""
    NAMED = auto()
    """Its name matches `field_names.KEY_NAME`."""
    SCOPE = auto()
    """Its name matches `field_names.SCOPE_NAME`."""
    TEXT = auto()
    STATUS = auto()
    """It holds text that looks like a status or a code, or it is often empty."""
    WHOLE = auto()
    """It holds whole numbers."""


def take_keys(
    fields: Fields, time: Sequence[int], has_values: bool, notes: list[str]
) -> tuple[tuple[int, ...], list[int]]:
    """The keys, and the likely keys that were left out as constant."""
    candidates = _candidates(fields, bool(time), has_values)
    if not candidates and time and fields.repeats(*time):
        notes.append("times repeat, but no column names the series (--key-field)")
    is_file = isinstance(fields, WholeFields)
    # These say too little to be kept, should they make no series that can be watched.
    unsure = [c for c, each in candidates.items() if is_file and each > Likelihood.NAMED]
    unsure += [c for c in fields.called("id|name") if is_file and time and c in candidates]
    if list(candidates.values()) in ([], [Likelihood.KEY], [Likelihood.NAMED]) and not unsure:
        return fields.take(list(candidates)), []
    survey = KeySurvey(candidates, fields.codes(list(candidates)), has_times=bool(time))
    is_long = has_values or bool(fields.called(names.VALUE_NAME))
    keys = survey.choose(is_long)
    if isinstance(fields, WholeFields) and time:
        keys = _judged(fields, survey, keys, unsure, is_long, notes)
    if numbered := survey.numbered(keys):
        fields.doubt("times repeat, as if by series", "--key-field", sorted(keys + numbered))
    if doubtful := survey.doubtful(keys):
        left = listed([fields.names[column] for column in doubtful])
        notes.append(f"left {left} out of the series' names; --key-field chooses their columns")
    elif survey.times_repeat(keys):
        notes.append("times repeat within a series, and no column tells why (--key-field)")
    return fields.take(keys), survey.constant(keys)


def _judged(
    fields: WholeFields,
    survey: "KeySurvey",
    keys: list[int],
    unsure: list[int],
    is_long: bool,
    notes: list[str],
) -> list[int]:
    """The keys, or a better choice without those of the `unsure` columns that break series up."""

    def is_wrong(column: int) -> bool:
        others = [c for c in keys if c != column]
        # Rows that it alone tells apart are those of series that run side by side.
        is_redundant = not survey.times_repeat(others)
        # A pipe's series are short only because they have just begun.
        is_harmful = not fields.is_growing and survey.shortens(keys, column)
        if names.last_words(fields.names[column]) & names.PASSING:
            return is_redundant or is_harmful
        if not (is_harmful and _share_levels(fields, others, column)):
            return False
        # A short export of a large fleet has short series too, but they last throughout the file.
        length, span = survey.usual_series(keys)
        signs = [length < _LEAST_WARM_UP, span < 0.5, is_redundant]
        return sum(signs) >= (3 if column in named else 2)

    named = fields.called(names.SCOPE_NAME) + fields.called("name")
    left_out: list[int] = []
    while suspects := [column for column in keys if column in unsure and is_wrong(column)]:
        left_out.append(max(suspects, key=fields.distinct))
        survey.forget(left_out[-1])
        keys = survey.choose(is_long)
    if left_out:
        notes.append(
            f"left {listed([fields.names[column] for column in left_out])} out of the series'"
            " names, as it would break them into pieces; --key-field chooses their columns"
        )
    elif not fields.is_growing and any(survey.shortens(keys, c) for c in keys if c in unsure):
        notes.append("most series are too short to watch; --key-field chooses their columns")
    return keys


def _share_levels(fields: Fields, others: list[int], column: int) -> bool:
    """Whether the first readings would be about as smooth without this key as they are with it."""

    def usual_move(keys: list[int], cells: Sequence[str]) -> float:
        latest: dict[tuple[str, ...], float] = {}
        moves = []
        for cell, *key in zip(cells, *(fields.sample[c] for c in keys), strict=False):
            with suppress(ValueError):
                value = float(cell.replace(",", "."))
                moves += [abs(value - latest[tuple(key)])] if tuple(key) in latest else []
                latest[tuple(key)] = value
        return (
            float(np.mean(finite)) if (finite := list(filter(math.isfinite, moves))) else math.inf
        )

    return all(
        usual_move(others, cells) <= 3 * usual_move([*others, column], cells)
        for cells in (fields.sample[c] for c in fields.of(Kind.NUMBER)[:_MOST_NUMBERED])
    )


def _candidates(fields: Fields, has_time: bool, has_values: bool) -> dict[int, Likelihood]:
    """The columns that might name the series, each with how likely that is."""
    unlikely = fields.called(names.REMARK_NAME) + fields.called(names.VALUE_NAME)
    texts = [c for c in fields.of(Kind.TEXT) if c not in unlikely]
    numbers = fields.of(Kind.NUMBER)
    labels = [c for c in numbers if c not in unlikely and fields.is_label(c)]
    labels = labels if has_values or len(numbers) > 1 else []
    found = dict.fromkeys(labels[:_MOST_NUMBERED], Likelihood.WHOLE)
    codes = fields.called(r".* (cd|code)")  # Such as a reading's quality, or its agency.
    for column in texts:
        has_status_words = any(map(_STATUS_WORD.fullmatch, fields.sample[column]))
        is_status = has_status_words or column in codes or not fields.is_filled(column)
        found[column] = Likelihood.STATUS if is_status else Likelihood.TEXT
    if not isinstance(fields, WholeFields):
        sources = dict.fromkeys(_sources_in_excerpt(fields), Likelihood.NAMED)
        # Other text counts only if the times can show that it tells series apart.
        others = [c for c in texts if has_time and c not in sources and fields.distinct(c) > 1]
        return sources | {column: found[column] for column in others}
    # Without a column that holds all values, "room" over whole numbers may be a temperature.
    is_long = has_values or bool(fields.called(names.VALUE_NAME))
    scopes = [c for c in fields.called(names.SCOPE_NAME) if c in texts or (is_long and c in labels)]
    found |= dict.fromkeys(scopes, Likelihood.SCOPE)
    named = [c for c in fields.called(names.KEY_NAME) if c in texts + labels]
    found |= {c: Likelihood.NAMED for c in named if fields.is_filled(c)}
    found |= dict.fromkeys(fields.called(DEFAULT_KEY_FIELD), Likelihood.KEY)
    return dict(sorted(found.items()))


def _sources_in_excerpt(fields: Fields) -> list[int]:
    """The fields that are named like a source or an id, and whose values repeat, finest first."""
    paths = {c: fields.names[c] for c in fields.of(Kind.TEXT, Kind.NUMBER) if fields.is_filled(c)}
    named = [
        column
        for column, path in paths.items()
        if names.may_name_series(path)
        and (fields.kinds[column] is Kind.TEXT or is_numbered_source(fields, column))
    ]
    found = [column for column in named if fields.repeats(column)]
    if all(fields.distinct(column) == 1 for column in found):
        # In a sample of a large fleet no series may repeat, so go by the fields' names alone.
        found += [
            c for c in named if paths[c] == KAFKA_KEY or names.last_words(paths[c]) & names.SOURCE
        ]
    return sorted(found, key=lambda c: (paths[c] != KAFKA_KEY, -fields.distinct(c)))


def is_numbered_source(fields: Fields, column: int) -> bool:
    """True for a number that identifies something, as in `"sensor": 7`, and measures nothing."""
    name = names.last_words(fields.names[column])
    is_source = name <= names.SOURCE - {"measurement", "metric"}
    return bool(name & names.ID) or (is_source and fields.is_whole(column))


class KeySurvey:
    """A column is part of the name if series that run at the same time differ in it."""

    def __init__(
        self, candidates: Mapping[int, Likelihood], codes: Iterable[np.ndarray], has_times: bool
    ) -> None:
        self._candidates, self._has_times = candidates, has_times
        kept, self._total_rows = _sampled(codes, 1 + len(candidates))
        self._columns = dict(zip([_TIME, *candidates], kept, strict=True))
        self._rows = len(self._columns[_TIME])
        self._count = cache(lambda indices: len(np.unique(self._combined(indices))))

    def choose(self, is_long: bool) -> list[int]:
        """The columns that name the series.

        `is_long` says that the table is in long format: one column holds all values, so another
        should name them.
        """
        chosen = self._of(Likelihood.KEY)[:1]
        if not chosen:
            for column in self._of(Likelihood.NAMED, Likelihood.SCOPE):
                is_sole = not chosen and self._candidates[column] is Likelihood.NAMED
                if is_sole or (self._repeats(*chosen, column) and self._splits(chosen, column)):
                    chosen.append(column)
        texts = [c for c, each in self._candidates.items() if each < Likelihood.WHOLE]
        while self._has_times and (parallel := self._parallel(chosen, texts)) is not None:
            chosen.append(parallel)
        if not chosen:
            for column in self._of(Likelihood.TEXT):
                is_name = self._repeats(column) and not self._is_status(column, is_long)
                if is_name and self._splits(chosen, column):
                    chosen.append(column)
        return [column for column in self._candidates if column in chosen]

    def forget(self, column: int) -> None:
        """It is no longer a candidate."""
        self._candidates = {c: each for c, each in self._candidates.items() if c != column}

    def shortens(self, chosen: list[int], column: int) -> bool:
        """Whether the column cuts series that could be watched into ones that are too short."""
        others = [c for c in chosen if c != column]
        return self.usual_series(chosen)[0] < _WARM_UP <= self.usual_series(others)[0]

    def usual_series(self, chosen: list[int]) -> tuple[float, float]:
        """Of the series that the median row is in: its rows, and its share of the file's time."""
        if not self._rows:
            return 0, 0
        times = self._columns[_TIME]
        _, series, sizes = np.unique(
            self._combined(chosen), return_inverse=True, return_counts=True
        )
        first, last = np.full(len(sizes), times.max()), np.full(len(sizes), times.min())
        np.minimum.at(first, series, times)
        np.maximum.at(last, series, times)
        length = np.median(sizes[series]) * self._total_rows / self._rows
        return length, np.median((last - first)[series]) / np.ptp(times) if np.ptp(times) else 1

    def times_repeat(self, chosen: list[int]) -> bool:
        """Whether over a quarter of the rows repeat a time within a series, as `chosen` keys it."""
        return self._has_times and self._distinct(*chosen, _TIME) < 0.75 * self._rows

    def numbered(self, chosen: list[int]) -> list[int]:
        """Columns of whole numbers that distinguish rows with the same time.

        A reading can do that too, so the user is asked to choose.
        """
        if not self.times_repeat(chosen):
            return []
        wholes = self._of(Likelihood.WHOLE)
        return [c for c in wholes if self._repeats(c) and not self.times_repeat([*chosen, c])]

    def doubtful(self, chosen: list[int]) -> list[int]:
        """Columns that were left out, though their text keeps changing within a series."""
        left = [
            c
            for c in self._of(Likelihood.NAMED, Likelihood.SCOPE, Likelihood.TEXT)
            if c not in chosen
        ]
        return [
            c
            for c in left
            if self._repeats(*chosen, c) and self._change_rate(chosen, c) > _PERSISTS
        ]

    def constant(self, chosen: list[int]) -> list[int]:
        """Likely parts of a name that were left out because they add nothing to it."""
        named = self._of(Likelihood.NAMED, Likelihood.SCOPE)
        return [c for c in named if c not in chosen and not self._splits(chosen, c)]

    def _of(self, *wanted: Likelihood) -> list[int]:
        return [c for each in wanted for c in self._candidates if self._candidates[c] is each]

    def _splits(self, chosen: list[int], column: int) -> bool:
        """Whether the column splits the series that `chosen` names into more."""
        return not chosen or self._distinct(*chosen, column) > self._distinct(*chosen)

    def _repeats(self, *indices: int) -> bool:
        """Whether these columns' values recur, as names do.

        A file with only one or two distinct times cannot show that, and is given the benefit of the
        doubt.
        """
        has_few_times = self._has_times and self._distinct(_TIME) <= 2 < self._rows
        return has_few_times or self._distinct(*indices) <= max(0.75 * self._rows, 2)

    def _parallel(self, chosen: list[int], texts: list[int]) -> int | None:
        """Another column that separates concurrent series: its values share times or alternate."""
        left = [c for c in texts if c not in chosen and self._repeats(*chosen, c)]
        moments = self._distinct(*chosen, _TIME)
        # Times may repeat only because they are coarse. So the remaining columns together must
        # distinguish most of the rows that share a time.
        if left and 2 * (self._distinct(*chosen, *left, _TIME) - moments) > self._rows - moments:
            gains = {c: self._distinct(*chosen, c, _TIME) - moments for c in left}
            best = max(left, key=lambda c: (gains[c], -self._candidates[c]))
            if gains[best] > 0.02 * moments:
                return best
        likely = [c for c in left if self._candidates[c] < Likelihood.STATUS]
        return next((c for c in likely if self._change_rate(chosen, c) > _ALTERNATES), None)

    def _is_status(self, column: int, is_long: bool) -> bool:
        """Whether the column looks like the changing status of one series, and not like names."""
        changes = self._change_rate([], column)
        if not self._has_times or round(changes * (self._rows - 1)) < max(
            self._distinct(column), 1
        ):
            return False
        steps = np.diff(np.sort(self._columns[_TIME]))
        is_evenly_spaced = np.median(steps) > 0 and (steps == np.median(steps)).mean() > 0.9
        return changes < _PERSISTS or (is_evenly_spaced and not is_long)

    def _change_rate(self, chosen: list[int], column: int) -> float:
        """The share of a series' successive rows, in order of time, at which the column changes."""
        series, cells = self._combined(chosen), self._columns[column]
        order = np.lexsort((cells, self._columns[_TIME], series))
        is_within = np.diff(series[order]) == 0
        return float((np.diff(cells[order]) != 0)[is_within].sum() / max(is_within.sum(), 1))

    def _distinct(self, *indices: int) -> int:
        return self._count(frozenset(indices))

    def _combined(self, indices: Iterable[int]) -> np.ndarray:
        """One hash for each row, of its cells in these columns."""
        code = np.zeros(self._rows, np.int64)
        for column in sorted(indices):
            code = code * _MIX + self._columns[column]
        return code


def _sampled(batches: Iterable[np.ndarray], width: int) -> tuple[np.ndarray, int]:
    """Joins the batches of `Fields.codes`, without the rows that have no readable time.

    Beyond _MOST_ROWS, the stretches of time with the lowest hashes are kept. So it also returns how
    many rows there were.
    """
    kept, highest = np.empty((width, 0), np.int64), np.iinfo(np.int64).max
    total = 0
    for codes in batches:
        total += int(np.count_nonzero(codes[0] != NO_TIME))
        kept = np.hstack([kept, codes[:, codes[0] != NO_TIME]])
        if kept.shape[1] > _MOST_ROWS:
            stretch_hashes = (kept[0] >> _STRETCH_BITS) * _MIX
            highest = min(highest, np.partition(stretch_hashes, _MOST_ROWS)[_MOST_ROWS])
            kept = kept[:, stretch_hashes <= highest][:, -2 * _MOST_ROWS :]
    return kept, total
