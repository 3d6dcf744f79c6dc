"""Warnings about input that the worker can read only badly, each with the flag that mends it."""

import logging
import shlex
import time
from collections import Counter
from dataclasses import replace

from faust.types import TP

from floc_stream.engine.context.remarks import Remark
from floc_stream.engine.observations import Counts
from floc_stream.engine.rollups.stage import Rollups
from floc_stream.formats.inference.guess import suggest_flags
from floc_stream.formats.records import Records, Rejected
from floc_stream.worker.settings import Job
from floc_stream.worker.topics import Topics

log = logging.getLogger(__name__)

_MIN_RECORDS = 10
_SAMPLE = 200
_NEARLY_ALL = 0.9
_REPEAT_SECONDS = 600.0
# Lateness is worth a warning once this many records were late, or some were late in this many
# separate seconds.
_MANY_LATE, _LATE_SECONDS = 100, 3
_ENOUGH_FOR_ROLLUPS = 1000  # After this many observations, every rollup should have matched one.


class _LateRecords:
    """Watches a running count of late observations, to tell a steady loss from a stray one."""

    def __init__(self) -> None:
        self._reported, self._late = Counts(), 0
        self._seconds: set[int] = set()

    def is_steady(self, counts: Counts) -> bool:
        if counts.late == self._late:
            return False
        self._late, now = counts.late, int(time.monotonic())
        self._seconds = {second for second in self._seconds if now - second < _REPEAT_SECONDS}
        self._seconds.add(now)
        return (
            counts.late - self._reported.late >= _MANY_LATE or len(self._seconds) >= _LATE_SECONDS
        )

    def take(self, counts: Counts) -> tuple[int, int]:
        """Since the last call: the late observations, and the late and used ones together."""
        late, used = counts.late - self._reported.late, counts.used - self._reported.used
        self._reported = replace(counts)
        return late, late + used


class Advisor:
    """Logs the warnings, each at most once in _REPEAT_SECONDS."""

    def __init__(self, job: Job, topics: Topics) -> None:
        self._job, self._settings = job, job.worker
        self._topics = topics
        self._read: Counter[str] = Counter()
        self._rejected: Counter[str] = Counter()
        self._quiet_until: dict[tuple[str, str], float] = {}
        self._late_in_series, self._late_in_rollups = _LateRecords(), _LateRecords()
        self._remarked: set[str] = set()

    def observe(self, records: Records, rejected: list[Rejected]) -> None:
        """Warn of records that have no key, or that cannot be read."""
        topic = records.topic
        if topic not in self._settings.input:
            return
        self._check_keys(records)
        self._read[topic] += len(records)
        self._rejected[topic] += len(rejected)
        if self._read[topic] < _MIN_RECORDS:
            return
        read, unread = self._read.pop(topic), self._rejected.pop(topic)
        if rejected and unread >= _NEARLY_ALL * read and self._may_log("unreadable", topic):
            flags = suggest_flags(records.select([each.row for each in rejected[:_SAMPLE]]))
            log.error(
                "%d of the last %d records of %s could not be read, and went to %s: %s. %s",
                unread,
                read,
                topic,
                self._settings.dead_letter_topic,
                rejected[0].reason,
                f"Try {shlex.join(flags)}"
                if flags
                else f"Run: floc-stream inspect --topic {topic}",
            )
        elif rejected and self._may_log("dead letters", topic):
            log.warning(
                "some records of %s cannot be read, and go to %s. One says: %s",
                topic,
                self._settings.dead_letter_topic,
                rejected[0].reason,
            )

    def note_late(self, counts: Counts) -> None:
        """`counts` are the worker's totals."""
        if self._late_in_series.is_steady(counts) and self._may_log("late", ""):
            log.warning(
                "%d of %d observations were skipped as late: each was older than the last of its "
                "series. %s. Or several sources may share one name: check --key-field",
                *self._late_in_series.take(counts),
                f"Raise --reorder-window from {self._settings.reorder_window:g} s"
                if self._job.repartitions
                else "If they are sent out of order, add --repartition",
            )

    def note_rollups(self, stage: Rollups) -> None:
        if self._late_in_rollups.is_steady(stage.counts) and self._may_log("late for rollups", ""):
            log.warning(
                "%d of %d observations came too late for their rollups' windows. Raise --lateness "
                "from %g s: it must exceed how far records are out of order, and the time between "
                "a counter's samples",
                *self._late_in_rollups.take(stage.counts),
                self._job.config.rollups[0].lateness / 1e6,
            )
        if (problem := stage.crowded()) and self._may_log("crowded", ""):
            log.error("%s. Further groups are not watched", problem)
        if stage.offered >= _ENOUGH_FOR_ROLLUPS:
            unknown = [f"no record has had the label or field {n}" for n in stage.unknown_labels()]
            for problem in (*stage.unmatched(), *unknown):
                if self._may_log(problem, ""):
                    log.warning("%s", problem)

    def note_context(self, tp: TP, remarks: list[Remark]) -> None:
        """Log each subject once. A remark is about one partition, whose name it therefore has."""
        for remark in remarks:
            if remark.subject not in self._remarked:
                self._remarked.add(remark.subject)
                log.warning("in %s partition %d, %s", *tp, remark.text)

    def _check_keys(self, records: Records) -> None:
        topic = records.topic
        if topic not in self._job.watched or self._topics.partitions_of(topic) == 1:
            return
        if records.keys[0] is None and self._may_log("null keys", topic):
            log.warning(
                "%s has records with no key, so a series is probably spread over its %d "
                "partitions, and each part would be watched alone. Add --repartition",
                topic,
                self._topics.partitions_of(topic),
            )

    def _may_log(self, subject: str, topic: str) -> bool:
        now = time.monotonic()
        if now < self._quiet_until.get((subject, topic), now):
            return False
        self._quiet_until[subject, topic] = now + _REPEAT_SECONDS
        return True
