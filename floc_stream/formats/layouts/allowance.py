"""Limits the effort that a topic spends on learning layouts.

Learning one layout costs about as much as reading 100 records with the general reader.
"""

from floc_stream.formats.layouts.tree import Tree

# Credit is counted in bytes that the general reader reads, and it grows with the input.
_MOST_CREDIT = 8 << 20
_EARNED_BY_GENERAL, _EARNED_BY_LAYOUT = 0.1, 0.01
_FIXED_READS = 4  # Parsing a sample and building its layout take about as long as so many reads.
# A new layout is on trial until it fits a second record, and is then proven. Only a few trials are
# allowed at first, but each success grants more. So a topic with many recurring layouts is soon
# learnt, while one whose layouts never recur wastes little effort.
_FIRST_TRIALS, _RECORDS_FOR_A_TRIAL, _TRIALS_FOR_A_SUCCESS = 8, 4000, 4
_SAMPLE_HITS = 2  # A layout reads its sample twice: as a check, and then for the result.
_MOST_FAILED_TRIALS, _MOST_MEMORY = 500, 64 << 20
_LONGEST_BACKOFF = 4096  # The longest back-off after failures to learn, in records.


class Allowance:
    """Decides whether another layout may be learnt, by credit, open trials and recent failures."""

    def __init__(self) -> None:
        self.records_to_skip = 0
        """How many more records go to the general reader before learning is tried again."""
        self._credit, self._trials = float(_MOST_CREDIT), float(_FIRST_TRIALS)
        self._failures = self._proven = 0

    @property
    def may_learn(self) -> bool:
        return self._credit > 0 and self._trials >= 1

    def earn(self, all_bytes: int, general_bytes: int, general_records: int) -> None:
        """Adds credit for a batch, of which the general reader had to read the given share."""
        earned = _EARNED_BY_LAYOUT * all_bytes + _EARNED_BY_GENERAL * general_bytes
        self._credit = min(self._credit + earned, _MOST_CREDIT)
        if self._trials < _FIRST_TRIALS:
            self._trials += general_records / _RECORDS_FOR_A_TRIAL

    def spend(self, size: int, reads: int, is_learnt: bool) -> None:
        """Charges for an attempt to learn from a record of `size` bytes, read `reads` times.

        Failures in a row cause an exponential back-off, from the fourth on.
        """
        self._credit -= size * (reads + _FIXED_READS if reads else 1)
        self._trials -= is_learnt
        self._failures = 0 if is_learnt else min(self._failures + 1, 20)
        self.records_to_skip = min(2**self._failures // 16, _LONGEST_BACKOFF)

    def review(self, tree: Tree) -> Tree:
        """Grants more trials for each newly proven layout, and returns the tree to go on with.

        That is an empty tree if this one holds too many unproven layouts or takes too much memory.
        """
        unproven = tree.count_unproven(_SAMPLE_HITS)
        self._trials += _TRIALS_FOR_A_SUCCESS * (tree.layout_count - unproven - self._proven)
        self._proven = tree.layout_count - unproven
        is_clogged = unproven > _MOST_FAILED_TRIALS + _TRIALS_FOR_A_SUCCESS * self._proven
        if not is_clogged and tree.memory <= _MOST_MEMORY:
            return tree
        self._proven, self._trials = 0, float(_FIRST_TRIALS)
        return Tree()
