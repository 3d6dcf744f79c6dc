"""A series' readings that lie outside its band, and why each was or was not reported."""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np

from floc_stream.detection.method import (
    ALREADY_TOLD,
    LOW_SCORE,
    NOT_FAR_YET,
    OTHER_DIRECTION,
    REASONS,
    RESTARTED,
    RETURN,
    TOO_SMALL,
    WANTED,
)
from floc_stream.detection.settings import DetectorSettings
from floc_stream.engine.events import ChangeEvent
from floc_stream.incidents.event import seconds_of, time_in_words
from floc_stream.kinds import KIND_NAMES, SPIKE
from floc_stream.report.collector import Change
from floc_stream.report.points import Axis
from floc_stream.report.recording import IS_DECIDING

_EDGE = 1.001  # The band's reach is stored rounded.
_FAR = 2.0  # Times the band's reach. It is what scores 50 as a spike.
_DISCOUNTED = 15  # A spike that scores this much less than its distance suggests is explained.
_NOT_ASKED = "spikes were not asked for (--kinds all)"
_NONE = -1


def reason_text(reason: int, kind: str, settings: DetectorSettings, score: float = 0.0) -> str:
    """One of REASONS, with the settings that it comes from."""
    if reason == LOW_SCORE and score > settings.min_score:  # Only a context refuses such a score.
        return "what is expected from its context may be off by as much"
    least = "min_kink" if kind == "kink" else "min_jump"
    names = {
        LOW_SCORE: ["min_score"],
        OTHER_DIRECTION: ["direction"],
        TOO_SMALL: [least, "min_change"],
        NOT_FAR_YET: ["min_change"],
    }.get(reason, [])
    flags = [
        f"--{name.replace('_', '-')} {value if isinstance(value, str) else format(value, 'g')}"
        for name in names
        if (value := getattr(settings, name))
    ]
    return REASONS[reason] + f" ({', '.join(flags)})" * bool(flags)


class Departures:
    def __init__(
        self,
        settings: DetectorSettings,
        rows: np.ndarray,
        axis: Axis,
        changes: Sequence[Change],
        suppressed: Sequence[np.void],
    ) -> None:
        """`changes` are the series' published ones, and `suppressed` its SUPPRESSED rows."""
        self._settings, self._rows, self._axis = settings, rows, axis
        with np.errstate(all="ignore"):
            self.errors = rows["value"] - rows["expected"]
            if turn := settings.wraps_at:
                self.errors = (self.errors + turn / 2) % turn - turn / 2
            self.is_outside = self._sizes(rows) > _EDGE
            # The band narrows while an alarm waits, but a spike is measured by the one before.
            is_usual = (rows["flags"] & IS_DECIDING == 0) & ~np.isnan(rows["above"])
            before = np.maximum.accumulate(np.arange(len(rows)) * is_usual)
            self.sizes = self._sizes(rows[["below", "above"]][before])
            """How many times the band's reach each reading lies from its forecast; 0 if unknown."""
        sides = np.where(self.is_outside, np.sign(self.errors), 0)
        self._run_starts = np.flatnonzero(np.diff(sides, prepend=np.nan) != 0)
        self._stories: list[str] = []
        self._story_of_row = np.full(len(rows), _NONE, np.int32)
        self._is_reported = np.zeros(len(rows), bool)
        for row in suppressed:
            self._note_suppressed(row)
        # Where several cover a reading, the briefest says most about it.
        for change in sorted(changes, key=lambda c: (c.event.type != "stuck", c.event.type)):
            self._note_published(change)
        self._spike_text = cache(self._as_spike)

    def why(self, row: int) -> str:
        """Why a reading outside the band was or was not reported."""
        story = self._stories[n] if (n := self._story_of_row[row]) != _NONE else None
        if story and self._is_reported[row]:
            return story
        candidate, verdict, score, flags = self._rows[row][
            ["candidate", "verdict", "score", "flags"]
        ].item()
        if candidate == SPIKE and verdict == WANTED:
            return "reported as a spike"
        distance_score = int(100 - 100 / max(self.sizes[row], 1.0))
        spike = self._spike_text(
            verdict if candidate == SPIKE or verdict == RESTARTED else None,
            score if candidate == SPIKE else None,
            distance_score,
            "up" if self.errors[row] > 0 else "down",
        )
        if not story:
            story = "No jump or kink was confirmed"
            if flags & IS_DECIDING:
                story = "A jump or a kink was suspected, which narrows the band, but not confirmed"
        return f"not reported: {spike}. {story}"

    def worst_between(self, starts: np.ndarray) -> Iterator[tuple[int, int]]:
        """For each stretch of rows that leaves the band: its number, and its farthest row."""
        outside = np.flatnonzero(self.is_outside)
        stretches = np.searchsorted(starts, outside, "right") - 1
        order = np.lexsort((-self.sizes[outside], stretches))
        numbers, firsts = np.unique(stretches[order], return_index=True)
        return zip(numbers.tolist(), outside[order][firsts].tolist(), strict=True)

    def held_spikes(self) -> tuple[list[int], Counter[str]]:
        """The peak of each far excursion that no event tells of, the farthest first; and how many
        were held back for each reason.
        """
        is_judged = self._rows["candidate"] == SPIKE
        verdicts, has_spikes = self._rows["verdict"], "spike" in self._settings.wanted_kinds
        is_held = (self.sizes >= _FAR) & (self._story_of_row == _NONE)
        if has_spikes:
            # The check proposes nothing that is plainly below --min-score.
            is_unproposed = ~is_judged & (verdicts != RESTARTED)
            is_held &= ~is_unproposed | (self.sizes < self._settings.min_ratio)
            verdicts = np.where(is_unproposed, LOW_SCORE, verdicts)
            is_held &= ~np.isin(verdicts, (WANTED, RETURN, ALREADY_TOLD))
        peaks = [row for _, row in self.worst_between(self._run_starts) if is_held[row]]
        reasons = Counter[str]()
        for verdict, count in Counter(verdicts[peaks].tolist()).items():
            why = reason_text(verdict, "spike", self._settings) if has_spikes else _NOT_ASKED
            reasons[why] += count
        return sorted(peaks, key=lambda row: -self.sizes[row]), reasons

    def _sizes(self, bands: np.ndarray) -> np.ndarray:
        reaches = np.where(self.errors > 0, bands["above"], bands["below"])
        return np.asarray(np.nan_to_num(abs(self.errors) / reaches, posinf=1e300))

    def _as_spike(
        self, verdict: int | None, score: int | None, distance_score: int, direction: str
    ) -> str:
        """`verdict` and `score` are None where the check for spikes has proposed nothing."""
        settings = self._settings
        too_low = f"below --min-score {settings.min_score:g}"
        if "spike" not in settings.wanted_kinds:
            text = f"{_NOT_ASKED}; as one, its distance would score {distance_score}"
            if distance_score < settings.min_score:
                return f"{text}, {too_low}"
            is_wanted = settings.direction in ("both", direction)
            return text if is_wanted else f"{text}, but --direction is {settings.direction}"
        if verdict is None and distance_score < settings.min_score:
            return f"as a spike, its distance scores {distance_score}, {too_low}"
        if verdict is None:  # The band stays behind while an alarm waits, but the check moves on.
            return "it is no spike, as the readings just before had led there"
        if score is None:
            return f"it could not be judged as a spike, as {REASONS[verdict]}"
        if verdict != LOW_SCORE:
            return f"as a spike it scored {score}, but {reason_text(verdict, 'spike', settings)}"
        if distance_score < score + _DISCOUNTED:
            return f"as a spike it scored {score}, {too_low}"
        return (
            f"as a spike it scored {score}, {too_low} (less than the {distance_score} of its"
            " distance, as the series has done the like before, was noisy, or came there slowly)"
        )

    def _note_suppressed(self, row: np.void) -> None:
        kind, first = KIND_NAMES[row["type"]], self._axis.row_of(int(row["onset_index"]))
        last = first + int(np.searchsorted(self._rows["time"][first:], row["time"]))
        why = reason_text(int(row["reason"]), kind, self._settings, row["score"])
        direction = "up" if row["size"] > 0 else "down"
        if kind == "kink":  # Its onset may lie weeks back, before excursions of their own.
            first = last
        self._cover(first, last, direction, f"It is part of a {kind} that was held back, as {why}")

    def _note_published(self, change: Change) -> None:
        event, ending = change.event, change.ending
        if event.type in ("silent", "limit"):
            return
        name = f"the {'stuck value' if event.type == 'stuck' else event.type}"
        name += f" of {time_in_words(seconds_of(event.timestamp))}"
        first, last = self._span(event)
        if event.type == "stuck":
            last = self._axis.row_of(ending.index) - 1 if ending else len(self._rows) - 1
        moves_level = event.type in ("jump", "kink", "spike")
        direction = event.direction if moves_level else None
        self._cover(first, last, direction, f"reported as part of {name}", is_reported=True)
        if ending and moves_level:
            story = f"reported as the end of {name}"
            self._cover(*self._span(ending), ending.direction, story, is_reported=True)

    def _span(self, event: ChangeEvent) -> tuple[int, int]:
        """The rows from which an event was concluded."""
        is_slow = event.onset_index is None or event.type in ("kink", "noise")
        first = event.index if is_slow else event.onset_index or 0
        return self._axis.row_of(first), self._axis.row_of(event.decided_index)

    def _cover(
        self, first: int, last: int, direction: str | None, story: str, is_reported: bool = False
    ) -> None:
        """Give a story to these rows, and to the rest of the excursions that they are part of."""
        starts = self._run_starts
        last = min(last, len(self._rows) - 1)
        if self.is_outside[first]:
            first = starts[np.searchsorted(starts, first, "right") - 1]
        if self.is_outside[last]:
            following = np.searchsorted(starts, last, "right")
            last = starts[following] - 1 if following < len(starts) else len(self._rows) - 1
        rows = np.arange(first, last + 1)
        if direction:
            rows = rows[(self.errors[rows] > 0) == (direction == "up")]
        self._story_of_row[rows], self._is_reported[rows] = len(self._stories), is_reported
        self._stories.append(story)
