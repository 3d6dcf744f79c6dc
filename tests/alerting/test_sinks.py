"""Slack, Teams and Grafana are not run here, so these check the requests that they document."""

import json

import pytest

from floc_stream.alerting.main import build_sinks
from floc_stream.alerting.settings import AlertSettings
from floc_stream.alerting.sinks.base import DeliveryError
from floc_stream.errors import InputError
from tests.support.alerting import START, Receiver, event, incidents_of

HOSTILE = "<!channel> <b>x</b> [a](http://x) & *b*"
LABELS = {"1st.name": "a", "alertname": "b", "__x": "c"}
(INCIDENT,) = incidents_of([event(f"{HOSTILE}{n}", START, LABELS) for n in range(2)])


@pytest.fixture
def receiver():
    with Receiver() as made:
        yield made


def sink(**settings):
    (made,) = build_sinks(AlertSettings.parse({"topic": "t", **settings}), "http://page")
    return made


def test_slack_gets_no_markup(receiver):
    sink(webhook=receiver.url, webhook_format="slack").send([INCIDENT])
    (message,) = receiver.bodies
    assert "<!" not in json.dumps(message) and not message["mrkdwn"]
    assert {block["text"]["type"] for block in message["blocks"][:2]} == {"plain_text"}
    assert f"<http://page/#{INCIDENT.id}|" in json.dumps(message)
    assert type(sink(webhook="https://hooks.slack.com/services/x")).__name__ == "Slack"


def test_teams_gets_text_runs(receiver):
    sink(webhook=receiver.url, webhook_format="teams").send([INCIDENT])
    card = receiver.bodies[0]["attachments"][0]["content"]
    assert {run["type"] for block in card["body"] for run in block["inlines"]} == {"TextRun"}
    assert HOSTILE in card["body"][1]["inlines"][0]["text"]


def test_grafana_gets_one_annotation_however_often_it_is_sent(receiver):
    grafana = sink(grafana=f"{receiver.url}/grafana/", grafana_token="t0ken")
    grafana.send([INCIDENT])
    receiver.answer = b'[{"id": 7}]'
    grafana.send([INCIDENT])
    writes = [each for each in receiver.taken if each[0] != "GET"]
    assert [each[:2] for each in writes] == [
        ("POST", "/grafana/api/annotations"),
        ("PATCH", "/grafana/api/annotations/7"),
    ]
    assert writes[0][2]["time"] == START * 1000 and "<b>" not in writes[0][2]["text"]
    assert receiver.headers["Authorization"] == "Bearer t0ken"


def test_alertmanager_gets_valid_label_names_and_a_login(receiver):
    sink(alertmanager=receiver.url.replace("//", "//me:p%40ss@")).send([INCIDENT])
    assert receiver.bodies[0][0]["labels"] == {
        "alertname": "FlocIncident",
        "incident": INCIDENT.id,
        "_1st_name": "a",
        "label_alertname": "b",
        "label___x": "c",
    }
    assert receiver.headers["Authorization"] == "Basic bWU6cEBzcw=="


@pytest.mark.parametrize(
    ("status", "is_final"), [(302, False), (400, True), (429, False), (503, False)]
)
def test_only_a_malformed_request_is_given_up(receiver, status, is_final):
    receiver.status = status
    with pytest.raises(DeliveryError, match=f"^HTTP {status}$") as caught:
        sink(webhook=f"{receiver.url}/s3cret").send([INCIDENT])
    assert (caught.value.is_final, caught.value.retry_after) == (is_final, 1)


@pytest.mark.parametrize("url", ["ftp://s3cret", "http://h:s3cret/", "s3cret"])
def test_a_bad_url_is_refused_and_not_shown(url):
    with pytest.raises(InputError, match="http or https URL") as caught:
        sink(webhook=url)
    assert "s3cret" not in str(caught.value)
