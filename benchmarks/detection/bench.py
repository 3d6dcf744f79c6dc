"""What every section is given: processes to run on, the effort to spend and the data folder."""

from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from pathlib import Path

from benchmarks.detection.contenders import Contender, fewer
from benchmarks.detection.trials import Trial
from floc_stream.detection.tuning.estimates import Estimate

Figures = list[Estimate | None]


@dataclass(frozen=True)
class Bench:
    pool: Executor
    effort: float
    """The share of the full number of runs to make."""
    data: Path | None

    def runs(self, in_full: int) -> int:
        return fewer(in_full, self.effort)

    def measure(self, entries: Iterable[tuple[Contender, Sequence[Trial]]]) -> list[Figures]:
        """Tune each contender, and give its figure in each of its trials."""
        jobs = [self.pool.submit(_measure, *entry, self.effort) for entry in entries]
        return [job.result() for job in jobs]

    def compare(self, contenders: Sequence[Contender], trials: Sequence[Trial]) -> list[Figures]:
        """For each trial, every contender's figure."""
        figures = self.measure((contender, trials) for contender in contenders)
        return [list(column) for column in zip(*figures, strict=True)]


def _measure(contender: Contender, trials: Sequence[Trial], effort: float) -> Figures:
    method, runs = contender.tuned(effort), fewer(contender.runs, effort)
    return [trial.measure(method, contender.warmup, contender.arl, runs) for trial in trials]
