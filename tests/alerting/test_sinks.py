"""Slack, Teams and Grafana are not run here, so these check the requests that they document."""

import json
import socket
import threading
import time
from contextlib import suppress
from unittest.mock import Mock

import msgspec
import pytest

from floc_stream import http_client
from floc_stream.alerting import sender as senders
from floc_stream.alerting.sender import Lease
from floc_stream.alerting.settings import AlertSettings
from floc_stream.alerting.sinks import alertmanager, build_sinks
from floc_stream.alerting.sinks.base import DeliveryError, title_of
from floc_stream.alerting.update import Update
from floc_stream.engine.follow_ups import FollowUp
from floc_stream.errors import InputError
from floc_stream.incidents.replay import incidents_in
from floc_stream.incidents.settings import IncidentSettings
from floc_stream.incidents.state import Page
from tests.support.alerting import START, Alertmanager, Receiver, event, follow_up, incidents_of
from tests.support.waiting import wait_until

HOSTILE = "<!channel> <b>x</b> [a](http://x) & *b*"
LABELS = {"1st.name": "a", "alertname": "b", "__x": "c", "severity": "d"}


def update_of(events, news="page", end=None):
    (incident,) = incidents_of(events, end)
    return Update(incident, news, (Page(1, "opened", incident.severity, incident.labels),))


UPDATE = update_of([event(f"{HOSTILE}{n}", START, LABELS) for n in range(2)])
INCIDENT = UPDATE.incident


@pytest.fixture
def receiver():
    with Receiver() as made:
        yield made


def sink(**settings):
    (made,) = build_sinks(AlertSettings.parse({"topic": "t", **settings}), "http://page")
    return made


def test_slack_gets_no_markup(receiver):
    sink(webhook=receiver.url, webhook_format="slack").send([UPDATE])
    (message,) = receiver.bodies
    assert "<!" not in json.dumps(message) and not message["mrkdwn"]
    assert {block["text"]["type"] for block in message["blocks"][:2]} == {"plain_text"}
    assert f"<http://page/#{INCIDENT.id}|" in json.dumps(message)
    assert type(sink(webhook="https://hooks.slack.com/services/x")).__name__ == "Slack"


def test_teams_gets_text_runs(receiver):
    sink(webhook=receiver.url, webhook_format="teams").send([UPDATE])
    (attachment,) = receiver.bodies[0]["attachments"]
    card = attachment["content"]
    assert attachment["contentUrl"] is None
    assert {run["type"] for block in card["body"] for run in block["inlines"]} == {"TextRun"}
    assert HOSTILE in card["body"][1]["inlines"][0]["text"]


def test_the_json_webhook_carries_the_incidents_address(receiver):
    sink(webhook=receiver.url).send([UPDATE])
    assert receiver.bodies[0]["url"] == f"http://page/#{INCIDENT.id}"


def test_grafana_gets_one_annotation_however_often_it_is_sent(receiver):
    grafana = sink(grafana=f"{receiver.url}/grafana/", grafana_token="t0ken")
    grafana.send([UPDATE])
    receiver.answer = b'[{"id": 7}]'
    grafana.send([UPDATE])
    writes = [each for each in receiver.taken if each[0] != "GET"]
    assert [each[:2] for each in writes] == [
        ("POST", "/grafana/api/annotations"),
        ("PATCH", "/grafana/api/annotations/7"),
    ]
    assert writes[0][2]["time"] == START * 1000 and "<b>" not in writes[0][2]["text"]
    assert receiver.headers["Authorization"] == "Bearer t0ken"


def test_alertmanager_gets_valid_label_names_and_a_login(receiver):
    sink(alertmanager=receiver.url.replace("//", "//me:p%40ss@")).send([UPDATE])
    assert receiver.bodies[0][0]["labels"] == {
        "alertname": "FlocIncident",
        "incident": INCIDENT.id,
        "_1st_name": "a",
        "label_alertname": "b",
        "label___x": "c",
        "severity": "warning",
        "label_severity": "d",
    }
    assert receiver.headers["Authorization"] == "Basic bWU6cEBzcw=="


@pytest.mark.parametrize(
    ("status", "is_refusal"), [(302, False), (400, True), (429, False), (503, False)]
)
def test_only_a_malformed_request_is_a_refusal(receiver, status, is_refusal):
    receiver.status = status
    with pytest.raises(DeliveryError, match=f"^HTTP {status}$") as caught:
        sink(webhook=f"{receiver.url}/s3cret").send([UPDATE])
    assert (caught.value.is_refusal, caught.value.retry_after) == (is_refusal, 1)


@pytest.mark.parametrize("url", ["ftp://s3cret", "http://h:s3cret/", "s3cret"])
def test_a_bad_url_is_refused_and_not_shown(url):
    with pytest.raises(InputError, match="http or https URL") as caught:
        sink(webhook=url)
    assert "s3cret" not in str(caught.value)


def test_no_label_reaches_slack_as_a_mention_through_alertmanager(receiver):
    sink(alertmanager=receiver.url).send([update_of([event(HOSTILE, START, {"team": HOSTILE})])])
    assert "<" not in json.dumps(receiver.bodies) and "!channel>" in json.dumps(receiver.bodies)


@pytest.mark.parametrize("ahead", [0.25, 7200, -7200])
def test_alertmanager_fires_and_resolves_however_wrong_our_clock_is(tmp_path, monkeypatch, ahead):
    class Clock:
        monotonic, time = time.monotonic, lambda: time.time() + ahead

    monkeypatch.setattr(alertmanager, "time", Clock)
    begun = event("a", now := Clock.time())
    with Alertmanager(tmp_path) as manager:
        own = sink(alertmanager=manager.url)
        own.send([update_of([begun])])
        wait_until(manager.told, "a page")
        own.send([update_of([begun, event("a", now + 20, ends=begun)], "status", now + 60)])
        wait_until(lambda: own.send_due(True) or manager.told("resolved"), "its end")


def test_teams_throttling_in_the_body_of_a_200_is_a_failure(receiver):
    receiver.answer = b"Microsoft Teams endpoint returned HTTP error 429 with ContextId tcid=0"
    with pytest.raises(DeliveryError, match="HTTP 429") as caught:
        sink(webhook=receiver.url, webhook_format="teams").send([UPDATE])
    assert not caught.value.is_refusal


def test_an_answer_that_drips_does_not_outlast_the_timeout(monkeypatch):
    def drip(server):
        with suppress(OSError), server.accept()[0] as link:
            for byte in (
                b"HTTP/1.1 200 OK\r\nSlow: " + b"x" * 300 + b"\r\nContent-Length: 0\r\n\r\n"
            ):
                link.send(bytes([byte]))
                time.sleep(0.02)

    monkeypatch.setattr(http_client, "TIMEOUT", 1.0)
    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=drip, args=(server,), daemon=True).start()
        with pytest.raises(DeliveryError, match="no whole answer within 1 s"):
            sink(webhook=f"http://127.0.0.1:{server.getsockname()[1]}").send([UPDATE])


def test_grafanas_tags_fit_its_limit_and_keep_the_pod(receiver):
    labels = {f"a{n}": "é<" * 20 for n in range(12)} | {"namespace": "shop", "pod": "cart-1"}
    sink(grafana=receiver.url).send([update_of([event("a", START, labels)])])
    tags = receiver.bodies[-1]["tags"]
    assert {"floc-stream", "namespace:shop", "pod:cart-1"} <= set(tags)
    assert len(msgspec.json.encode(tags).replace(b"<", b"\\u003c")) <= 500


def test_a_title_says_whether_it_recovered_however_long_the_name_is():
    fall = event("n" * 5000, START, score=95, levels=(100, 20)) | {"id": "fall"}
    told = [follow_up(fall, START, value=20), follow_up(fall, START + 3600, "new_normal", value=20)]
    told = msgspec.convert(told, list[FollowUp])
    (incident,) = incidents_in([fall], START + 100_000, IncidentSettings(), follow_ups=told)
    title = title_of(Update(incident, "status", UPDATE.pages))
    assert title.startswith("Not recovered: nnn") and "fell from 100 to 20" in title
    assert title.endswith(
        "at 20 at 01:00 UTC on 2026-01-05, where 1 was expected, taken as the new normal"
    )


def test_a_bug_in_delivery_counts_as_a_failure_and_shows_no_secret(receiver, monkeypatch):
    def broken(*_):
        raise TypeError("http://user:secret@host")

    monkeypatch.setattr(senders, "TopicReader", broken)
    sender = senders.Sender(Mock(), "incidents", sink(webhook=receiver.url), None, Lease(10))
    sender.start([], 0)
    wait_until(lambda: sender.delivery.failing_since, "the failure to be noted")
    sender.stop()
    assert sender.delivery.cause == "unexpected TypeError; please report this bug"
