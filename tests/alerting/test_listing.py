"""What /api/incidents finds and tells, with no server."""

import tomllib

import pytest
from multidict import MultiDict

from floc_stream.alerting import listing, quieting
from floc_stream.alerting.status import Status
from floc_stream.errors import InputError
from tests.support.alerting import START, event, tracked

SITES = ["New York", "New", 'a "b", c\\']


def status_of(events):
    ledger = tracked(events).ledger
    return Status(incidents=ledger.incidents, series=ledger.catalog.series)


STATUS = status_of(
    event(f"m{n}", START + 9000 * n, {"site": site, "k8s.pod": f"p{n}"}, score=60)
    for n, site in enumerate(SITES)
)


def found(**parameters):
    incidents = listing.find(STATUS, listing.Query.parse(MultiDict(parameters)))
    return sorted(SITES.index(each.labels["site"]) for each in incidents)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("site=New York", [0]),
        ("site=New", [1]),
        ("site=New*", [0, 1]),
        ('site="New York" rose', [0]),
        (r'site = "a \"b\", c\\"', [2]),
        ('{alertname="FlocIncident", k8s_pod="p1", severity="warning"}', [1]),
        ("{site=New,k8s.pod!=p0}", [1]),
        ('site=~"New.*", site!="New"', [0]),
        ('k8s_pod!~"(p0|p1)"', [2]),
        ('line=""', [0, 1, 2]),
        ('"m1 rose"', [1]),
        ('site="New', []),
    ],
)
def test_a_search(text, expected):
    assert found(q=text) == expected


def test_a_label_is_one_term_and_a_costly_regex_is_refused():
    assert found(label="site=New York") == found(label='site="New York"') == [0]
    with pytest.raises(InputError, match="may only use"):
        found(q='site=~"(a+)+b"')


def test_a_wide_incident_lists_the_one_series_that_has_not_recovered():
    changes = [event(f"m{n:02}", START, {"line": "l1"}, score=90 - n) for n in range(30)]
    endings = [event(each["key"], START + 60, {"line": "l1"}, ends=each) for each in changes[:-1]]
    status = status_of(changes + endings)
    (incident,) = (each for each in status.listed() if not each.merged_into)
    for is_alone in (False, True):
        shown = listing.shown(status, incident, is_alone)
        statuses = {each["key"]: each["status"] for each in shown["series"]}
        assert (statuses.pop("m29"), shown["recovered_count"]) == ("open", 29)
        assert set(statuses.values()) == {"recovered"}
    del status.series["m25"]  # As when it has been forgotten.
    assert all(each["status"] for each in listing.shown(status, incident, True)["series"])


@pytest.mark.parametrize(
    ("score", "setting"),
    [(84.0, {"min-score": 92}), (99.5, {"min-score": 99.8}), (100, {"ignore": True})],
)
def test_the_offered_rule_is_toml_whatever_the_names(score, setting):
    names = ['a"\\\n\x7f😀', "b"]
    (rule,) = tomllib.loads(quieting.rule_for(dict.fromkeys(names, score)))["rules"]
    assert rule == {"match": names, **setting}
