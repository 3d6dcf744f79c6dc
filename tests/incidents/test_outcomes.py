"""What an incident says of its worst change, its cause and its end."""

import pytest

from tests.support.alerting import START, event, incidents_of

HOUR, DAY = 3600, 86400
FALL = event("a", START + 600, score=95, levels=(100, 20))


def test_a_critical_incident_with_no_follow_up_waits_a_day_and_claims_nothing():
    (waiting,) = incidents_of([FALL], START + DAY)
    assert (waiting.status, waiting.outcome) == ("open", None)
    (given_up,) = incidents_of([FALL], START + DAY + HOUR)
    assert (given_up.status, given_up.outcome) == ("resolved", "new_normal")
    assert given_up.summary == (
        "a fell from 100 to 20 at 00:10 UTC on 2026-01-05; "
        "not known to have recovered, taken as the new normal"
    )


def test_a_resolve_after_that_is_given_holds_for_a_critical_incident_too():
    assert incidents_of([FALL], START + 2 * HOUR, resolve_after="1h")[0].outcome == "new_normal"


def test_a_recovery_within_the_day_ends_it():
    back = event("a", START + 5 * HOUR, ends=FALL, levels=(20, 99))
    (incident,) = incidents_of([FALL, back], START + 6 * HOUR)
    assert incident.outcome == "recovered"
    assert incident.summary.endswith("; recovered at 05:00 UTC on 2026-01-05")


@pytest.mark.parametrize("hours", [5, 50])
def test_a_recovery_opens_nothing(hours):
    back = event("a", START + hours * HOUR, ends=FALL, levels=(20, 100))
    assert len(incidents_of([FALL, back])) == 1
    assert incidents_of([back]) == []


def test_a_larger_move_keeps_its_own_score_against_other_kinds():
    events = [
        event("a", START, score=50, levels=(100, 90)),
        event("a", START + 60, score=99, levels=(90, 70)),
        event("a", START + 120, kind="kink", score=85, levels=(70, 70)),
    ]
    assert incidents_of(events)[0].summary.startswith("a fell from 90 to 70")


def test_a_new_fault_meanwhile_is_a_new_incident_and_each_gets_its_own_end():
    further = event("a", START + 5 * HOUR, score=90, levels=(20, 2))
    events = [FALL, further, event("a", START + 6 * HOUR, ends=further, levels=(2, 20))]
    assert [each.outcome for each in incidents_of(events, START + 7 * HOUR)] == [None, "recovered"]
    events.append(event("a", START + 8 * HOUR, ends=FALL, levels=(20, 100)))
    assert [each.outcome for each in incidents_of(events, START + 9 * HOUR)] == ["recovered"] * 2


@pytest.mark.parametrize("scores", [(90, 99), (100, 100), (None, None), (90, 85)])
def test_the_summary_describes_the_worst_so_far(scores):
    events = [
        event("a", START, score=scores[0], levels=(100, 109)),
        event("a", START + 300, score=scores[1], levels=(108, 5100)),
        event("a", START + 600, score=scores[0], levels=(5100, 5200)),
    ]
    assert incidents_of(events)[0].summary.startswith("a rose from 108 to 5100")


def test_suspects_are_ranked_by_their_hosts_evidence_and_not_by_who_moved_first():
    def moved(host, metric, seconds, score):
        return event(f"{host}/{metric}", START + seconds, {"host": host, "app": "x"}, score=score)

    events = [moved(f"early{n}", "latency", 0, 60) for n in range(25)]
    events += [moved("wild", "latency", 2, 93)]
    events += [
        moved("cause", metric, 8, score) for metric, score in zip("abc", (85, 90, 80), strict=True)
    ]
    (incident,) = incidents_of(events)
    keys = [suspect.key for suspect in incident.suspects]
    assert keys[:4] == ["cause/b", "cause/a", "cause/c", "wild/latency"] and len(keys) == 20
    assert incident.summary.startswith(incident.suspects[0].summary)
    assert set(keys[:4]) <= {each["key"] for each in incident.events}
