"""The work of `scan --truth`: the pages held against known faults, at several --min-score."""

from collections.abc import Callable, Mapping
from pathlib import Path

from floc_stream.cli.backtest import Backtest
from floc_stream.cli.input.faults import read_faults
from floc_stream.detection.settings import DetectorSettings
from floc_stream.engine.config import PipelineConfig, PipelineSettings
from floc_stream.errors import InputError
from floc_stream.files.remarks import Remarks
from floc_stream.files.settings import FileSettings
from floc_stream.formats.values import quoted
from floc_stream.incidents.settings import IncidentSettings
from floc_stream.incidents.truth import Check, score_pages
from floc_stream.report.paging import Paging

MIN_SCORES = (30.0, 50.0, 70.0, 80.0, 90.0)
_MOST_REMARKS, _NOTABLE_PAGES = 10, 5


class Truth:
    """It is made before the scan, so that a table which cannot be read is refused at once."""

    def __init__(
        self,
        path: Path,
        fields: FileSettings,
        settings: PipelineSettings,
        counter_suffix: str,
        locate: Callable[[Path], Path],
    ) -> None:
        remarks = Remarks()
        self._name, self._faults = path.name, read_faults(path, fields, remarks)
        self._remarks = list(dict.fromkeys(remarks.lines()))
        detector = settings.detector
        self._min_score = detector.min_score if detector.method == "adaptive" else None
        self.other_configs: dict[float, PipelineConfig] = {}
        """A config for each other --min-score. What a series learns depends on what it publishes,
        so each needs a run of its own.
        """
        given = detector.model_dump(exclude_unset=True)
        for min_score in MIN_SCORES if self._min_score is not None else ():
            if min_score != self._min_score:
                other = DetectorSettings.parse(given | {"min_score": min_score})
                try:
                    config = settings._replace(detector=other).resolve(counter_suffix, locate)
                except InputError as error:  # A rule's classic method takes no --min-score.
                    self._remarks.append(f"no other --min-score was tried, as {error}")
                    break
                self.other_configs[min_score] = config

    def check(
        self,
        backtest: Backtest,
        paging: Paging,
        trials: Mapping[float, Backtest],
        grouping: IncidentSettings,
        remarks: list[str],
    ) -> Check:
        """Scores the backtest and the trials of `other_configs`, and adds to `remarks`."""
        pages, (first, last) = paging.pages(), backtest.extent()
        # A fault after the last reading counts if a page has foreseen it.
        caught = score_pages(pages, self._faults).catches
        faults = [
            fault
            for number, fault in enumerate(self._faults)
            if (fault.end >= first and fault.start <= last) or number in caught
        ]
        own = list(self._remarks)
        if outside := len(self._faults) - len(faults):
            own.insert(
                0,
                f"{outside:,} of {len(self._faults):,} faults lie outside the time of the readings,"
                " and are not counted",
            )
        names = list(backtest.names())
        own += [
            f"no series matches {', '.join(map(quoted, match))}"
            for match, fault in {fault.match: fault for fault in faults if fault.match}.items()
            if not any(map(fault.concerns, names))
        ]
        score = score_pages(pages, faults)
        earlier = sum(page.at < faults[0].start for page in score.needless) if faults else 0
        if earlier >= _NOTABLE_PAGES and 2 * earlier > len(score.needless):
            own.append(
                f"{earlier:,} of the needless pages came before the first fault; does the table"
                " reach back as far as the readings?"
            )
        if len(own) > _MOST_REMARKS:
            own[_MOST_REMARKS:] = [f"{len(own) - _MOST_REMARKS:,} more remarks are left out"]
        remarks += [f"{self._name}: {line}" for line in own]

        scores = {
            min_score: score_pages(trial.paging(grouping).pages(), faults)
            for min_score, trial in trials.items()
        }
        if scores and self._min_score is not None:
            scores[self._min_score] = score
        return Check(score, self._min_score, dict(sorted(scores.items())))
