"""The alert service as a process, on a real broker and a real Alertmanager."""

import json
import signal
import time
from pathlib import Path

import pytest

from tests.deploy import files as deploy
from tests.deploy.served import unserved
from tests.support.alerting import START, Alertmanager, AlertRig, Receiver, event, follow_up
from tests.support.kafka import create_topic, produce
from tests.support.status import api, scrape
from tests.support.waiting import wait_until


@pytest.fixture
def rig(brokers, tmp_path):
    with AlertRig(brokers, tmp_path) as made:
        yield made


@pytest.fixture
def manager(tmp_path):
    with Alertmanager(tmp_path) as made:
        yield made


def fault(line, when, count=4, first=0):
    labels = {"line": line, "k8s.zone": "<i>a</i>"}
    return [event(f"{line}/<b>{n}", when, labels, 20) for n in range(first, first + count)]


def endings(events):
    return [event(each["key"], time.time(), each["labels"], ends=each) for each in events]


def test_an_incident_fires_grows_and_resolves_through_a_crash(rig, manager, brokers, tmp_path):
    phone, hook = manager.phone, rig.enter_context(Receiver(429))
    (secret := tmp_path / "hook").write_text(f"{hook.url}/s3cret\n")
    flags = ("--alertmanager", manager.url, "--webhook-file", secret)
    early = fault("l4", now := time.time())
    rig.publish(fault("old", now - 86400) + early)
    produce(brokers, rig.topic, [("junk", "not an event")])
    first = rig.launch(*flags).await_ready()
    standby = rig.launch(*flags)

    (alert,) = wait_until(lambda: phone.bodies, "a page")[0]["alerts"]
    assert (alert["status"], alert["labels"]["line"], alert["labels"]["k8s_zone"]) == (
        "firing",
        "l4",
        "<i>a</i>".replace("<", "\N{SINGLE LEFT-POINTING ANGLE QUOTATION MARK}"),
    )
    assert alert["generatorURL"].endswith(f"{first.port}/#{alert['labels']['incident']}")
    wait_until(lambda: "webhook-1 has taken nothing" in first.get("/healthz")[1], "bad health")
    assert scrape(first)["floc_alert_sink_failures_total", "webhook-1"] > 0
    assert scrape(first)["floc_alert_unreadable_total",] == 1
    wait_until(lambda: standby.get("/readyz") == (503, "standby\n"), "a standby")
    assert standby.get(deploy.ALERT_CONTAINER["readinessProbe"]["httpGet"]["path"])[0] == 200
    for query, shown in deploy.queries_of(deploy.ALERT_RULES):
        assert unserved(query, shown, first.get("/metrics")[1]) == []
    wait_until(lambda: api(standby, "incidents")["open"] == 1, "the standby's page")

    first.kill()
    rig.publish(late := fault("l4", now + 5, 2, first=4))
    standby.await_ready()
    hook.status = 200
    wait_until(lambda: hook.bodies and hook.bodies[-1]["series_count"] == 6, "the webhook")
    rig.publish(endings(early + late))
    wait_until(
        lambda: phone.bodies[-1]["status"] == hook.bodies[-1]["status"] == "resolved", "the end"
    )
    standby.stop()

    assert {each["fingerprint"] for body in phone.bodies for each in body["alerts"]} == {
        alert["fingerprint"]
    }
    assert {body["id"] for body in hook.bodies} == {alert["labels"]["incident"]}
    latest = {each["id"]: (each["labels"]["line"], each["status"]) for each in rig.incidents()}
    assert sorted(latest.values()) == [("l4", "resolved"), ("old", "resolved")]
    assert "s3cret" not in first.log + standby.log and "Traceback" not in first.log + standby.log


@pytest.mark.parametrize("version", [1, 2, 3])
def test_the_stored_state_of_each_format_version_opens_and_goes_on(rig, brokers, version):
    """Each fixture holds the two topics as a release wrote them, with --resolve-after 5000w."""
    fixture = Path(__file__).parents[1] / "fixtures" / f"alert-state-v{version}.json"
    stored = json.loads(fixture.read_text())
    for part, ending in (("state", "incidents-state"), ("incidents", "incidents")):
        topic = create_topic(brokers, f"{rig.topic}-{ending}", 1, {"cleanup.policy": "compact"})
        produce(brokers, topic, stored[part].items())
    before = {identity: json.loads(text) for identity, text in stored["incidents"].items()}
    for each in before.values():
        each.setdefault("reached", {"warning": each["opened_at"], "critical": None})

    def shown(alert):
        return {
            each["id"]: each for each in json.loads(alert.get("/api/incidents")[1])["incidents"]
        }

    alert = rig.launch().await_ready()
    opened = shown(alert)
    assert sorted(each["status"] for each in opened.values()) == ["open", "open", "resolved"]
    for identity, each in before.items():
        wanted = {"score": 50, "severity": "warning"} | each
        del wanted["summary"]
        wanted.pop("url", None)  # It is added on delivery, and the page needs none.
        suspects = wanted.pop("suspects", [])
        assert {name: opened[identity][name] for name in wanted} == wanted
        assert opened[identity]["suspects"]
        for old, new in zip(suspects, opened[identity]["suspects"], strict=version > 1):
            assert old.items() <= new.items()

    (line,) = (each for each in before.values() if each["labels"])
    rig.publish(event(f"l4/{n}", START + 700, {"line": "l4"}, score=99) for n in range(3))
    wait_until(lambda: shown(alert)[line["id"]]["score"] > 95, "a higher score")
    grown = shown(alert)
    assert grown[line["id"]]["reached"]["warning"] == line["opened_at"]
    alert.stop()
    successor = rig.launch("--external-url", f"http://127.0.0.1:{alert.port}")
    assert shown(successor.await_ready()) == grown


def test_an_older_releases_alert_keeps_its_labels_and_resolves(rig, manager, brokers):
    stored = json.loads((Path(__file__).parents[1] / "fixtures/alert-state-v1.json").read_text())
    topic = create_topic(brokers, f"{rig.topic}-incidents-state", 1, {"cleanup.policy": "compact"})
    produce(brokers, topic, stored["state"].items())
    rig.launch("--alertmanager", manager.url)
    wait_until(lambda: len(manager.told()) == 2, "both open incidents")
    assert not any("severity" in alert["labels"] for alert in manager.told())
    begun = [event(f"l4/{n}", START, {"line": "l4"}) for n in range(3)]
    rig.publish(event(each["key"], START + 900, {"line": "l4"}, ends=each) for each in begun)
    (ended,) = wait_until(lambda: manager.told("resolved"), "its end")
    assert (ended["labels"]["line"], ended["annotations"]["outcome"]) == ("l4", "recovered")


def test_getting_worse_pages_again_and_the_end_says_what_is_left(rig, manager):
    slack, now = rig.enter_context(Receiver()), time.time()
    flags = ["--webhook", slack.url, "--webhook-format", "slack", "--external-url", "floc.example"]
    rig.launch("--alertmanager", manager.url, *flags).await_ready()
    small = event("a/x", now - 200, score=90, levels=(100, 109))
    rig.publish([event("quiet/x", now - 900, score=30), small])
    (first,) = wait_until(manager.told, "a page")
    assert first["labels"]["severity"] == "critical"
    assert first["generatorURL"].startswith("http://floc.example/#")

    rig.publish([large := event("a/x", now - 100, score=99.9, levels=(108, 5100))])
    wait_until(lambda: len({each["fingerprint"] for each in manager.told()}) == 2, "another page")
    assert manager.told()[-1]["annotations"]["summary"].startswith("a/x rose from 108 to 5100")
    assert not manager.told("resolved")

    rig.publish(event("a/x", now - 10 + n, ends=each) for n, each in enumerate([large, small]))
    wait_until(lambda: len(manager.told("resolved")) == 2, "the end of both")
    titles = [body["text"].split(":")[0] for body in slack.bodies]
    assert titles == ["Critical", "Critical, and worse", "Recovered"]
    assert sorted(each["severity"] for each in rig.incidents()) == ["critical", "info"]


def test_a_follow_up_raises_an_incident_and_is_not_read_again_after_a_crash(rig, brokers):
    topic, now = create_topic(brokers, f"{rig.topic}-follow-ups", 2), time.time()
    rig.publish([change := event("a/x", now - 200, score=60)])
    produce(brokers, topic, [("a/x", json.dumps(follow_up(change, now - 100, score=95)))])
    first = rig.launch().await_ready()
    (incident,) = rig.incidents()
    assert [page["severity"] for page in incident["pages"]] == ["warning", "critical"]

    first.kill()
    produce(brokers, topic, [("a/x", json.dumps(follow_up(change, now, "recovered", 95)))])
    second = rig.launch().await_ready()
    assert scrape(second)["floc_alert_follow_ups_total",] == 1
    wait_until(lambda: rig.incidents()[0]["outcome"] == "recovered", "the verdict")
    assert rig.incidents()[0]["pages"] == incident["pages"]


def test_a_fault_that_spreads_beyond_a_silenced_host_pages(rig, manager):
    matcher = {"name": "host", "value": "h0", "isRegex": False}
    times = {"startsAt": "2020-01-01T00:00:00Z", "endsAt": "2100-01-01T00:00:00Z"}
    manager.ask("silences", {"matchers": [matcher], "createdBy": "a", "comment": "b", **times})
    rig.launch("--alertmanager", manager.url).await_ready()

    def host(name, when):
        labels = {"rack": "r1", "host": name}
        return [event(f"{name}/{metric}", when, labels, score=90) for metric in "abc"]

    rig.publish(host("h0", (now := time.time()) - 25))
    wait_until(lambda: manager.ask("alerts"), "the silenced alert")
    rig.publish(each for n in range(1, 6) for each in host(f"h{n}", now))
    (page,) = wait_until(manager.told, "a page")
    assert page["labels"]["rack"] == "r1" and "host" not in page["labels"]
    assert [each["series_count"] for each in rig.incidents()] == [18]


@pytest.mark.parametrize("past", [0, 400 * 86400])
@pytest.mark.parametrize("off", [7200, -7200])
def test_one_wrong_clock_neither_resolves_nor_hides_any_incident(rig, past, off):
    hook, now = rig.enter_context(Receiver()), time.time() - past
    rig.launch("--webhook", hook.url).await_ready()
    for count, (key, when) in enumerate(
        [("a/x", -400), ("b/x", -200), ("wrong/x", off), ("c/x", 0)], 1
    ):
        rig.publish([event(key, now + when)])
        wait_until(lambda: len(hook.bodies) >= count, f"the incident of {key}")  # noqa: B023
    assert [body["status"] for body in hook.bodies] == ["open"] * 4


@pytest.mark.parametrize("largest", [None, 40_000])
def test_names_full_of_quotes_stop_no_delivery(rig, brokers, largest):
    if largest:
        config = {"cleanup.policy": "compact", "max.message.bytes": str(largest)}
        create_topic(brokers, f"{rig.topic}-incidents", 1, config)
    hook, now, quotes = rig.enter_context(Receiver()), time.time(), '"' * 4000
    rig.launch("--webhook", hook.url).await_ready()
    rig.publish(event(f"{quotes}{n}", now - 500, {"line": quotes}) for n in range(20))
    wait_until(lambda: hook.bodies and hook.bodies[-1]["series_count"] == 20, "the large one")
    rig.publish([event("next", now)])
    wait_until(lambda: hook.bodies[-1]["summary"].startswith("next"), "the next one")


def test_a_backlog_is_read_in_order_and_pages_nothing_stale(rig):
    """It is twice as large as the buffers, and each fault is in several partitions."""
    hook, start, padding = rig.enter_context(Receiver()), time.time() - 400 * 7200, "x" * 32_000
    faults = [fault(f"l{n}", start + 7200 * n) for n in range(401)]
    rig.publish(each | {"padding": padding} for own in faults for each in own)
    rig.launch("--webhook", hook.url).await_ready()
    wait_until(lambda: hook.bodies, "the open one")
    assert [each["series_count"] for each in rig.incidents()] == [4] * 401
    assert [body["labels"]["line"] for body in hook.bodies] == ["l400"]


def test_a_fault_that_began_and_ended_while_it_was_down_pages(rig, manager):
    rig.launch("--alertmanager", manager.url).await_ready().stop()
    begun = fault("l4", (now := time.time()) - 100)
    rig.publish([*begun, *(event(e["key"], now - 50, e["labels"], ends=e) for e in begun)])
    rig.launch("--alertmanager", manager.url)
    (page,) = wait_until(manager.told, "a page")
    assert "recovered at" in page["annotations"]["summary"]
    wait_until(lambda: manager.told("resolved"), "its end")


def test_a_frozen_copy_does_not_fire_what_its_standby_has_resolved(rig):
    """The receiver is down at first, so that the copy is frozen with a page in hand."""
    hook = rig.enter_context(Receiver(503))
    first = rig.launch("--webhook", hook.url).await_ready()
    standby = rig.launch("--webhook", hook.url)
    rig.publish(begun := fault("l4", time.time() - 100))
    wait_until(lambda: scrape(first)["floc_alert_sink_failures_total", "webhook-1"], "a failure")
    first.process.send_signal(signal.SIGSTOP)
    standby.await_ready()
    hook.status = 200
    rig.publish(event(e["key"], time.time() - 50, e["labels"], ends=e) for e in begun)
    wait_until(lambda: hook.bodies and hook.bodies[-1]["status"] == "resolved", "its end")
    first.process.send_signal(signal.SIGCONT)
    wait_until(lambda: first.get("/readyz") == (503, "standby\n"), "it to stand down")
    assert [body["status"] for body in hook.bodies] == ["open", "resolved"]


def test_a_receiver_that_refuses_everything_is_unhealthy_and_loses_nothing(rig):
    hook, now = rig.enter_context(Receiver(400)), time.time()
    alert = rig.launch("--webhook", hook.url).await_ready()
    rig.publish([event("a/x", now - 500), event("b/x", now)])
    wait_until(lambda: "refuses every incident: HTTP 400" in alert.get("/healthz")[1], "bad health")
    assert scrape(alert)["floc_alert_sink_failing_seconds", "webhook-1"] > 0
    hook.status = 200
    wait_until(lambda: len(hook.bodies) == 2, "both")
    assert sorted(body["summary"][:3] for body in hook.bodies) == ["a/x", "b/x"]
    wait_until(lambda: alert.get("/healthz")[0] == 200, "good health")


def test_one_refused_incident_comes_in_short_or_is_passed_over(rig):
    hook, now = rig.enter_context(Receiver()), time.time()
    hook.status = lambda body: 422 if b"poison" in body or b'"score":77' in body else 200
    alert = rig.launch("--webhook", hook.url).await_ready()
    rig.publish(
        [event("poison/x", now - 900), event("b/x", now - 500, score=77), event("c/x", now)]
    )
    wait_until(lambda: scrape(alert)["floc_alert_sink_refused_total", "webhook-1"] == 2, "both")
    short, last = (body["summary"] for body in hook.bodies)
    assert "the receiver refused" in short and last.startswith("c/x")
