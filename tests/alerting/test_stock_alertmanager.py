"""A real Alertmanager with rules of the kind that kube-prometheus ships, and shorter waits."""

import os
import subprocess

import msgspec
import pytest

from floc_stream.alerting import quieting
from floc_stream.alerting.sinks import alertmanager_config
from floc_stream.alerting.sinks.alertmanager_config import AlertmanagerConfig
from tests.alerting.test_sinks import sink, update_of
from tests.support.alerting import START, Alertmanager, event, tracked
from tests.support.waiting import wait_until

STOCK_RULE = {
    "source_matchers": ["severity = critical"],
    "target_matchers": ["severity =~ warning|info"],
    "equal": ["namespace", "alertname"],
}
ROUTE = {"group_by": ["namespace"], "group_wait": "1s", "group_interval": "2s"}


def change(host, score):
    return event(host, START, {"namespace": "monitoring", "host": host}, score=score)


def resolved(update, news):
    incident = msgspec.structs.replace(update.incident, status="resolved")
    return msgspec.structs.replace(update, incident=incident, news=news)


def told(own, manager, host, status="firing"):
    def found():
        own.send_due(True)
        return [each["labels"] for each in manager.told(status) if each["labels"]["host"] == host]

    return wait_until(found, f"the phone to hear of {host}")


def test_one_hosts_fault_mutes_no_other_but_the_pages_silences_do(tmp_path):
    hosts = {"a": 99, "b": 60, 'c "1", it\'s <b>\\': 60, "d": 60}
    events = [change(*each) for each in hosts.items()]
    critical, warning, *others = (update_of([each]) for each in events)
    by_labels, by_id = (next(iter(tracked([e]).ledger.incidents.values())) for e in events[2:])
    with Alertmanager(tmp_path, ROUTE, [STOCK_RULE]) as manager:
        silences = quieting.silence_of_labels(by_labels), quieting.silence_of_incident(by_id)
        environment = os.environ | {"ALERTMANAGER_URL": manager.url}
        for command in silences:
            subprocess.run(f"{command} --author me", shell=True, check=True, env=environment)
        own = sink(alertmanager=manager.url)
        own.send([critical])
        assert told(own, manager, "a")[0]["alertname"] == "FlocIncident"
        own.send([warning, *others])
        assert told(own, manager, "b")[0]["alertname"] == "FlocIncidentCopy"
        held = manager.ask("alerts")
        assert (len(held), sum(bool(each["status"]["silencedBy"]) for each in held)) == (5, 2)

        successor = sink(alertmanager=manager.url)
        successor.resume([critical, warning])
        successor.send([resolved(warning, "status")])
        assert told(successor, manager, "b", "resolved")[0]["alertname"] == "FlocIncidentCopy"


def test_an_incident_that_is_already_over_outlasts_its_groups_interval(tmp_path, monkeypatch):
    monkeypatch.setattr(alertmanager_config, "_MARGIN", 0.7)
    with Alertmanager(tmp_path, ROUTE | {"group_wait": "0s"}) as manager:
        own = sink(alertmanager=manager.url)
        own.send([update_of([change("a", 99)])])
        told(own, manager, "a")
        own.send([resolved(update_of([change("b", 99)]), "page")])
        assert own._config == AlertmanagerConfig(2.7, inhibits_by_name=False)
        assert told(own, manager, "b") and told(own, manager, "b", "resolved")


@pytest.mark.parametrize(
    ("route", "seconds"),
    [
        ("", 305),
        ("  group_by:\n  - '...'\n", 35),
        ("  group_by:\n  - '...'\n  group_wait: 0s\n  group_interval: 1h\n", 5),
        ("  group_by:\n  - job\n  routes:\n  - group_interval: 6m30s\n  group_interval: 1m\n", 395),
        ("  group_interval: 1d\n", 905),
    ],
)
def test_how_long_an_alert_must_fire(route, seconds):
    text = f"global:\n  resolve_timeout: 5m\nroute:\n  receiver: a\n{route}receivers:\n- name: a\n"
    assert AlertmanagerConfig.parse(text).least_firing == seconds


def test_a_rule_for_one_host_or_incident_is_meant_to_inhibit():
    rule = "inhibit_rules:\n- equal:\n  - alertname\n  - namespace\n"
    assert AlertmanagerConfig.parse(rule).inhibits_by_name
    assert not AlertmanagerConfig.parse(f"{rule}  - host\n").inhibits_by_name
