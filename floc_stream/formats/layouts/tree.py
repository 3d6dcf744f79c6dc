"""All layouts in one prefix tree, so that the steps which they share are matched only once."""

from typing import Any

import numpy as np

from floc_stream.engine.series import SERIES_BYTES, Series
from floc_stream.formats.layouts.steps import (
    END,
    LITERAL,
    NODE,
    NONE,
    OUTPUT,
    PIECE,
    Layout,
    Step,
)


class _Table:
    """A numpy array that grows by doubling. Only its first `size` rows are in use."""

    def __init__(self, dtype: Any) -> None:
        self.rows, self.size = np.zeros(64, dtype), 0

    def add(self, rows: Any) -> tuple[int, int]:
        """Appends rows, and returns the indexes at which they start and end."""
        start, self.size = self.size, self.size + len(rows)
        if self.size > len(self.rows):
            self.rows = np.resize(self.rows, 2 * self.size)
        if len(rows):
            self.rows[start : self.size] = rows
        return start, self.size


class Tree:
    """The layouts, in flat arrays that compiled code can read.

    Node 0 is the root, and each path from it to an END node is one layout. The `most_` attributes
    tell `walk` how large its buffers must be.
    """

    def __init__(self) -> None:
        self._nodes, self._literals = _Table(NODE), _Table(np.uint8)
        self._outputs, self._pieces = _Table(OUTPUT), _Table(PIECE)
        self._hits = _Table(np.int64)
        """For the last node of each layout: how many records it has read."""
        self._unproven: list[int] = []
        self.series: dict[bytes, Series] = {}
        """The Series that each of these names stands for, since compiled code gives only bytes."""
        self._new_node(Step(LITERAL, low=0, high=0))
        self.layout_count = 0
        self.most_steps = 1
        """An upper bound on the number of nodes on any path from the root."""
        self.most_outputs = self.most_cells = 0

    @property
    def tables(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        nodes, outputs, pieces = self._nodes.rows, self._outputs.rows, self._pieces.rows
        return nodes, self._literals.rows, outputs, pieces, self._hits.rows

    def count_unproven(self, sample_hits: int) -> int:
        """Counts the layouts that have read no record but the one that they were learnt from."""
        self._unproven = [end for end in self._unproven if self._hits.rows[end] <= sample_hits]
        return len(self._unproven)

    @property
    def memory(self) -> int:
        return sum(table.nbytes for table in self.tables) + SERIES_BYTES * len(self.series)

    def add(self, layout: Layout) -> None:
        node, depth = 0, 0
        for step in layout.steps:
            while isinstance(step, bytes) and step:
                node, step = self._follow_literal(node, step)
                depth += 1
            if isinstance(step, Step):
                same = (
                    each
                    for each in self._children(node)
                    if self._nodes.rows[each].item()[:5] == step
                )
                node, depth = next(same, None) or self._attach(node, step), depth + 1
        outputs = [
            (*self._pieces.add([*map(self._piece, each.name)]), *each[1:])
            for each in layout.outputs
        ]
        end = self._attach(node, Step(END, NONE, NONE, *self._outputs.add(outputs)))
        self._unproven.append(end)
        self.series.update(zip(layout.series, layout.series, strict=True))
        self.layout_count += 1
        # A new layout may split one literal, which makes the earlier paths through it longer.
        self.most_steps = max(self.most_steps + 1, depth + 2)
        cells = (step.cell for step in layout.steps if isinstance(step, Step))
        self.most_cells = max(self.most_cells, max(cells, default=0) + 1)
        self.most_outputs = max(self.most_outputs, len(outputs))

    def _follow_literal(self, node: int, data: bytes) -> tuple[int, bytes]:
        """Finds or adds a child that matches a prefix of `data`, and returns it with the rest.

        A child whose bytes match only in part is split in two, as in a radix tree.
        """
        for each in self._children(node):
            kind, _, _, low, high, following, _ = self._nodes.rows[each].item()
            if kind == LITERAL and self._literals.rows[low] == data[0]:
                stored = self._literals.rows[low:high][: len(data)]
                shared = int(
                    np.append(stored != np.frombuffer(data, np.uint8, len(stored)), True).argmax()
                )
                if low + shared < high:
                    rest = self._new_node(Step(LITERAL, low=low + shared, high=high), following)
                    self._nodes.rows[each]["high"], self._nodes.rows[each]["next"] = (
                        low + shared,
                        rest,
                    )
                return each, data[shared:]
        return self._attach(node, Step(LITERAL, NONE, NONE, *self._store(data))), b""

    def _children(self, node: int) -> list[int]:
        found, each = [], int(self._nodes.rows[node]["next"])
        while each != NONE:
            found.append(each)
            each = int(self._nodes.rows[each]["sibling"])
        return found

    def _attach(self, node: int, step: Step) -> int:
        """Adds the step as the node's last child, and returns the new node's index."""
        children, new = self._children(node), self._new_node(step)
        self._nodes.rows[children[-1] if children else node]["sibling" if children else "next"] = (
            new
        )
        return new

    def _new_node(self, step: Step, following: int = NONE) -> int:
        self._hits.add([0])
        return self._nodes.add([(*step, following, NONE)])[0]

    def _piece(self, piece: bytes | int) -> tuple[int, int, int]:
        return (piece, 0, 0) if isinstance(piece, int) else (NONE, *self._store(piece))

    def _store(self, data: bytes) -> tuple[int, int]:
        return self._literals.add(np.frombuffer(data, np.uint8))
