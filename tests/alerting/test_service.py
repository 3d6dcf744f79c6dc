"""The alert service as a process, on a real broker and a real Alertmanager."""

import json
import subprocess
import time
import urllib.request
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest

from tests.support.alerting import START, Receiver, event, launch_alert
from tests.support.browser import browser_page  # noqa: F401
from tests.support.kafka import create_topic, produce, read_all, unique
from tests.support.processes import free_port, required_tool
from tests.support.status import scrape
from tests.support.waiting import wait_until


@pytest.fixture
def rig(brokers, tmp_path):
    class Rig(ExitStack):
        topic = create_topic(brokers, unique("changes"), 3)

        def launch(self, *flags):
            alert = launch_alert(brokers, self.topic, tmp_path, *flags)
            self.callback(alert.kill)
            return alert

        def publish(self, events):
            produce(brokers, self.topic, [(each["key"], json.dumps(each)) for each in events])

        def incidents(self):
            return [json.loads(m.value()) for m in read_all(brokers, f"{self.topic}-incidents")]

    with Rig() as made:
        yield made


def fault(line, when, count=4, first=0):
    labels = {"line": line, "k8s.zone": "<i>a</i>"}
    return [event(f"{line}/<b>{n}", when, labels, 20) for n in range(first, first + count)]


def endings(events):
    return [event(each["key"], time.time(), each["labels"], ends=each) for each in events]


def start_alertmanager(rig, folder, receiver):
    hook = {"name": "phone", "webhook_configs": [{"url": receiver.url}]}
    route = {"receiver": "phone", "group_by": ["..."], "group_wait": "0s", "group_interval": "1s"}
    (config := folder / "alertmanager.yml").write_text(
        json.dumps({"route": route, "receivers": [hook]})
    )
    address = f"127.0.0.1:{free_port()}"
    flags = [
        f"--config.file={config}",
        f"--storage.path={folder / 'am'}",
        "--cluster.listen-address=",
    ]
    command = [required_tool("prometheus-alertmanager"), *flags, f"--web.listen-address={address}"]
    rig.callback(rig.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL)).kill)

    def is_ready():
        with suppress(OSError), urllib.request.urlopen(f"http://{address}/-/ready", timeout=2):
            return True

    wait_until(is_ready, "Alertmanager")
    return f"http://{address}"


def test_an_incident_fires_grows_and_resolves_through_a_crash(rig, brokers, tmp_path):
    phone, hook = rig.enter_context(Receiver()), rig.enter_context(Receiver(429))
    (secret := tmp_path / "hook").write_text(f"{hook.url}/s3cret\n")
    flags = ("--alertmanager", start_alertmanager(rig, tmp_path, phone), "--webhook-file", secret)
    early = fault("l4", now := time.time())
    rig.publish(fault("old", now - 86400) + early)
    produce(brokers, rig.topic, [("junk", "not an event")])
    first = rig.launch(*flags).await_ready()
    standby = rig.launch(*flags)

    (alert,) = wait_until(lambda: phone.bodies, "a page")[0]["alerts"]
    assert (alert["status"], alert["labels"]["line"], alert["labels"]["k8s_zone"]) == (
        "firing",
        "l4",
        "<i>a</i>",
    )
    assert alert["generatorURL"].endswith(f"{first.port}/#{alert['labels']['incident']}")
    wait_until(lambda: "webhook-1 has taken nothing" in first.get("/healthz")[1], "bad health")
    assert scrape(first)["floc_alert_sink_failures_total", "webhook-1"] > 0
    assert scrape(first)["floc_alert_unreadable_total",] == 1
    wait_until(lambda: standby.get("/readyz") == (503, "standby\n"), "a standby")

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


@pytest.mark.parametrize("version", [1, 2])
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
        wanted = {"score": 60, "severity": "warning"} | each
        assert opened[identity] | {"summary": ""} == wanted | {"summary": ""}

    (line,) = (each for each in before.values() if each["labels"])
    rig.publish(event(f"l4/{n}", START + 700, {"line": "l4"}, score=99) for n in range(3))
    wait_until(lambda: shown(alert)[line["id"]]["score"] > 99, "a higher score")
    grown = shown(alert)
    assert grown[line["id"]]["reached"]["warning"] == line["opened_at"]
    alert.stop()
    assert shown(rig.launch().await_ready()) == grown


def test_the_page_lists_open_incidents_first_and_filters_them(rig, browser_page):  # noqa: F811
    rig.publish(fault("old", time.time() - 86400, 3) + fault("l4", time.time()))
    alert, page = rig.launch().await_ready(), browser_page
    page.goto(f"http://127.0.0.1:{alert.port}/")
    page.wait_for_selector(".incident.resolved")
    assert page.locator(".incident .pill").all_inner_texts() == ["open", "resolved"]
    assert page.locator(".open .picture .sketch").count() == 4
    assert "l4/<b>0 rose" in page.inner_text("main") and page.locator("main b, main i").count() == 0
    page.click("text=line=old >> nth=-1")
    page.wait_for_selector(".incident.open", state="detached")
    assert page.locator(".incident").count() == 1
    assert page.errors == []
