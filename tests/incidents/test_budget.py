"""The page budget."""

import random

import pytest
from click.testing import CliRunner

from floc_stream.cli.main import commands
from floc_stream.errors import InputError
from floc_stream.incidents.settings import IncidentSettings
from tests.support.alerting import START, event, incidents_of

HOUR, WEEK = 3600, 7 * 86400


def fleet_of_weeks(weeks):
    """A fault that would be critical comes every three hours."""
    draw = random.Random(0)
    times = range(START, START + weeks * WEEK, 3 * HOUR)
    return [event(f"s{time}/x", time, score=round(draw.uniform(83, 99), 1)) for time in times]


def test_the_worst_are_critical_at_about_the_budget_and_the_rest_stay_warnings():
    events = fleet_of_weeks(12)
    found = incidents_of(events, page_budget="5/w")
    assert len(found) == len(events) and {each.severity for each in found} == {
        "warning",
        "critical",
    }
    critical = [each.score for each in found[56:] if each.severity == "critical"]
    assert 0.7 < len(critical) / (5 * 11) < 1.25 and min(critical) > 95


def test_one_that_is_worse_than_all_before_is_critical_however_small_the_budget():
    events = [
        event(f"s{n}/x", START + n * HOUR, score=s) for n, s in enumerate([90, 90, 89, 91, 70])
    ]
    severities = [each.severity for each in incidents_of(events, page_budget="0.1/w")]
    assert severities == ["critical", "warning", "warning", "critical", "warning"]


def test_a_budget_makes_nothing_critical_and_an_old_storm_is_forgotten():
    events = [event(f"s{n}/x", START + n * HOUR, score=99) for n in range(50)]
    events += [event(f"t{s}/x", START + 5 * WEEK + s * HOUR, score=s) for s in (70, 85)]
    *_, mild, bad = incidents_of(events, page_budget="1/d")
    assert (mild.severity, bad.severity) == ("warning", "critical")


@pytest.mark.parametrize("budget", ["2", "0/d", "-1/d", "2/h", "many"])
def test_a_bad_budget_is_refused(budget):
    with pytest.raises(InputError, match="such as 2/d"):
        IncidentSettings.parse({"page_budget": budget})


def test_scan_previews_it_and_ends_with_the_rates(tmp_path):
    rows = [
        f"{60 * t},s{n}/x,{100 + (50 - 10 * n) * (t > 1000 * n + 500)}"
        for t in range(2881)
        for n in range(3)
    ]
    (path := tmp_path / "a.csv").write_text("\n".join(["time,key,value", *rows]))
    result = CliRunner().invoke(
        commands, ["scan", str(path), "--incidents", "--page-budget", "1/w"]
    )
    assert result.stderr.splitlines()[-1] == (
        "incidents in 2 days: 1 critical (0.5 a day), 2 warning (1 a day), 0 info (0 a day)"
    )
