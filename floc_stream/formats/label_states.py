"""A state or a mode that a metric format gives as a label, as in `build_info{version="1.2"} 1`.

Such a label would make each mode another unit. So it leaves the series' name, and its value becomes
a reading of a series of its own.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache, partial
from operator import itemgetter

import numpy as np

from floc_stream.engine.naming import Naming, series_key, tagged_series, with_field
from floc_stream.engine.observations import Observations
from floc_stream.engine.series import Series
from floc_stream.formats.values import to_key, to_state

_CACHED_KEYS = 1 << 18


class LabelStates:
    def __init__(self, naming: Naming, fields: Sequence[str]) -> None:
        """`fields` are the states and modes. The keys must have been written by `series_key`."""
        self._naming = naming
        self._splitters = {
            field: lru_cache(_CACHED_KEYS)(partial(self._split_key, field)) for field in fields
        }

    def __call__(self, rows: Observations) -> Observations:
        for field in self._splitters:
            if b",%b=" % to_key(field) in b"".join(rows.keys):
                rows = self._taken_out(field, rows)
        return rows

    def _taken_out(self, field: str, rows: Observations) -> Observations:
        splits = list(map(self._splitters[field], rows.keys))
        names, state_names, *columns = (list(map(itemgetter(n), splits)) for n in range(4))
        states, is_state_set = (np.array(column)[rows.series] for column in columns)
        numbers = {name: len(names) + n for n, name in enumerate(dict.fromkeys(state_names))}
        state_series = np.array([numbers[name] for name in state_names])[rows.series]

        tells = ~np.isnan(states) & (~is_state_set | (rows.values > 0))
        # The fields of one line all tell the same.
        told = (state_series, rows.times, states, *([] if rows.offsets is None else [rows.offsets]))
        tells[1:] &= ~tells[:-1] | np.any([each[1:] != each[:-1] for each in told], axis=0)

        # Each row becomes two, of which the state comes first.
        doubled = replace(
            rows[np.arange(len(rows)).repeat(2)],
            keys=[*names, *numbers],
            series=np.column_stack([state_series, rows.series]).ravel(),
            values=np.column_stack([states, rows.values]).ravel(),
        )
        return doubled[np.column_stack([tells, ~is_state_set]).ravel()].without_unused_keys()

    def _split_key(self, field: str, key: bytes) -> tuple[bytes, bytes, float, bool]:
        """The key without the label, the state's key and value, and whether it is of a state set.

        That is a metric such as `pump_state{state="idle"}`, which is 1 for the state that holds.
        """
        series = self._naming.own(key)
        if field not in series.labels:
            return key, key, math.nan, False
        tags = {name: value for name, value in series.labels.items() if name != field}
        if self._naming.style == "tags/field":
            measurement, _, own = series.metric.rpartition("/")
            name, state = (with_field(series_key(measurement, tags), n) for n in (own, field))
        else:
            write = tagged_series if isinstance(key, Series) else series_key
            name, state = write(series.metric, tags), write(field, tags)
        return name, state, to_state(series.labels[field]), series.metric.endswith(field)
