"""Giving a sample the cells of a table that make no series, such as a state's words."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from floc_stream.engine.observations import Observations
from floc_stream.files.tables.cells import Table
from floc_stream.files.tables.columns import Columns
from floc_stream.formats.inference.context.sample import Sample, never_failing

_MOST_TEXTS = 2000  # In one batch. A column with more holds remarks or ids.


def add_spare_cells(
    sample: Sample,
    columns: Columns,
    table: Table,
    cells: Observations,
    bad_cells: np.ndarray,
    bad_rows: np.ndarray,
) -> None:
    """Adds the spare columns, and the words among the values, where a long table has its states."""

    def add(rows: Observations, texts: pa.Array, field: str = "") -> None:
        coded = texts.dictionary_encode()
        if len(coded.dictionary) <= _MOST_TEXTS:
            values = np.array([sample.value_of(text) for text in coded.dictionary.to_pylist()])
            rows = replace(rows, values=values[coded.indices.to_numpy()])
            sample.add(rows.without_unused_keys(), field)

    width, timed = bad_cells.shape[1], np.flatnonzero(~bad_rows)
    with never_failing():
        for column in columns.spare:
            add(cells[timed * width], table[column].take(timed), columns.header[column])
        for index in np.flatnonzero(bad_cells.any(axis=0)).tolist():
            rows = timed[bad_cells[timed, index]]
            add(cells[rows * width + index], table[columns.values[index]].take(rows))
