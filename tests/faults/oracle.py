"""What a read_committed consumer sees of an app, compared with an undisturbed run."""

import json
from collections import Counter
from dataclasses import dataclass, replace

from floc_stream.engine.state import headers_of
from floc_stream.worker.durability.mark import STATE_PREFIX
from tests.faults.rollups import changelog_of
from tests.support.kafka import read_all


@dataclass(frozen=True)
class Outcome:
    events: list
    dead_letters: list
    """Like the events: each message's key and value."""
    counts: dict
    """Each series' final record count."""
    rollbacks: int
    """States in the changelog that have fewer records than the one before."""
    follow_ups: list


def outcome_of(app):
    counts, rollbacks = {}, 0
    changelogs = app.changelog, changelog_of(app)
    for message in (each for topic in changelogs for each in read_all(app.brokers, topic)):
        if message.key().startswith(STATE_PREFIX):
            key = message.key().removeprefix(STATE_PREFIX).decode()
            count = int(headers_of([message.value()])["count"][0])
            rollbacks += count < counts.get(key, 0)
            counts[key] = count
    events, dead_letters, follow_ups = (
        [(message.key(), message.value()) for message in read_all(app.brokers, topic)]
        for topic in (app.output, app.dead_letter, app.follow_ups)
    )
    return Outcome(events, dead_letters, counts, rollbacks, follow_ups)


def with_fields(outcome, names):
    """Only what an earlier release wrote too: these fields of the events, and no follow-ups."""
    events = [(key, repr([json.loads(value)[n] for n in names])) for key, value in outcome.events]
    return replace(outcome, events=events, follow_ups=[])


def differences(found, expected):
    """How many there are of each kind. An altered message is both wrong and lost."""
    series = found.counts.keys() | expected.counts.keys()
    return {
        **_compare("events", found.events, expected.events),
        **_compare("follow-ups", found.follow_ups, expected.follow_ups),
        **_compare("dead letters", found.dead_letters, expected.dead_letters),
        "series with a wrong record count": sum(
            found.counts.get(key) != expected.counts.get(key) for key in series
        ),
        "states rolled back": found.rollbacks,
    }


def _compare(name, found, expected):
    found, expected = Counter(found), set(expected)
    return {
        f"{name} lost": len(expected - found.keys()),
        f"{name} wrong": len(found.keys() - expected),
        f"{name} repeated": found.total() - len(found),
    }
