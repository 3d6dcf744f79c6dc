"""How much learning of layouts a topic can afford. Learning one costs about 100 plain reads."""

from floc_stream.formats.layout_count.tree import Tree

# Credit is counted in bytes that the general reader reads, and it grows with the input.
_MOST_CREDIT = 8 << 20
_EARNED_BY_GENERAL, _EARNED_BY_LAYOUT = 0.1, 0.01
_FIXED_READS = 4  # Parsing a sample and building its layout take about as long as so many reads.
# Few layouts may be on trial, which is until they fit a second record. Each that passes makes room
# for more, so a topic of many layouts is soon learnt, and one that never repeats is left alone.
_FIRST_TRIALS, _RECORDS_FOR_A_TRIAL, _TRIALS_FOR_A_SUCCESS = 8, 4000, 4
_SAMPLE_HITS = 2  # A layout reads its sample twice: as a check, and then for the result.
_MOST_FAILED_TRIALS, _MOST_MEMORY = 500, 64 << 20
_LONGEST_REST = 4096  # Records that are passed over after some could not be learnt from.


class Allowance:
    def __init__(self) -> None:
        self.records_to_skip = 0
        """How many more records to pass over."""
        self._credit, self._trials = float(_MOST_CREDIT), float(_FIRST_TRIALS)
        self._failures = self._proven = 0

    @property
    def is_left(self) -> bool:
        return self._credit > 0 and self._trials >= 1

    def earn(self, all_bytes: int, general_bytes: int, general_records: int) -> None:
        earned = _EARNED_BY_LAYOUT * all_bytes + _EARNED_BY_GENERAL * general_bytes
        self._credit = min(self._credit + earned, _MOST_CREDIT)
        if self._trials < _FIRST_TRIALS:
            self._trials += general_records / _RECORDS_FOR_A_TRIAL

    def spend(self, size: int, reads: int, is_learnt: bool) -> None:
        self._credit -= size * (reads + _FIXED_READS if reads else 1)
        self._trials -= is_learnt
        self._failures = 0 if is_learnt else min(self._failures + 1, 20)
        self.records_to_skip = min(2**self._failures // 16, _LONGEST_REST)

    def review(self, tree: Tree) -> Tree:
        """Rewards the layouts that have proved useful. A tree that is clogged is begun anew."""
        unproven = tree.count_unproven(_SAMPLE_HITS)
        self._trials += _TRIALS_FOR_A_SUCCESS * (tree.layout_count - unproven - self._proven)
        self._proven = tree.layout_count - unproven
        is_clogged = unproven > _MOST_FAILED_TRIALS + _TRIALS_FOR_A_SUCCESS * self._proven
        if not is_clogged and tree.memory <= _MOST_MEMORY:
            return tree
        self._proven, self._trials = 0, float(_FIRST_TRIALS)
        return Tree()
