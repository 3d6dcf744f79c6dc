"""Warnings about input that the worker can read only badly, each with the flag that mends it."""

import logging
import shlex
import time
from collections import Counter

from floc_stream.formats.inference.guess import suggest_flags
from floc_stream.formats.records import Records, Rejected
from floc_stream.worker.settings import Job
from floc_stream.worker.topics import Topics

log = logging.getLogger(__name__)

_FEWEST_RECORDS = 10
_SAMPLE = 200
_NEARLY_ALL = 0.9
_REPEAT_SECONDS = 600.0


class Advisor:
    def __init__(self, job: Job, topics: Topics) -> None:
        self._settings = job.worker
        self._topics = topics
        self._read: Counter[str] = Counter()
        self._rejected: Counter[str] = Counter()
        self._quiet_until: dict[tuple[str, str], float] = {}

    def observe(self, records: Records, rejected: list[Rejected]) -> None:
        topic = records.topic
        if topic not in self._settings.input:
            return
        self._check_keys(records)
        self._read[topic] += len(records)
        self._rejected[topic] += len(rejected)
        if self._read[topic] < _FEWEST_RECORDS:
            return
        read, unread = self._read.pop(topic), self._rejected.pop(topic)
        if rejected and unread >= _NEARLY_ALL * read and self._may_say("unreadable", topic):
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
        elif rejected and self._may_say("dead letters", topic):
            log.warning(
                "some records of %s cannot be read, and go to %s. One says: %s",
                topic,
                self._settings.dead_letter_topic,
                rejected[0].reason,
            )

    def _check_keys(self, records: Records) -> None:
        topic = records.topic
        if self._settings.repartition or self._topics.partitions_of(topic) == 1:
            return
        if records.keys[0] is None and self._may_say("null keys", topic):
            log.warning(
                "%s has records with no key, so a series is probably spread over its %d "
                "partitions, and each part would be watched alone. Add --repartition",
                topic,
                self._topics.partitions_of(topic),
            )

    def _may_say(self, subject: str, topic: str) -> bool:
        now = time.monotonic()
        if now < self._quiet_until.get((subject, topic), now):
            return False
        self._quiet_until[subject, topic] = now + _REPEAT_SECONDS
        return True
