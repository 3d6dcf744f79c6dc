"""The rules that every HTTP request shares."""

import hashlib
import logging

import pytest

from floc_stream.alerting.settings import AlertSettings
from floc_stream.alerting.sinks import build_sinks
from floc_stream.errors import InputError
from floc_stream.formats.registry.client import Registry
from floc_stream.formats.registry.settings import RegistryConnection
from floc_stream.http_client import Access, Endpoint, RequestError, pause_before_retry
from floc_stream.local.kafka import free_port
from tests.support.alerting import Receiver
from tests.support.registry import MockRegistry


@pytest.fixture
def receiver():
    with Receiver() as made:
        yield made


def test_neither_the_log_nor_an_error_shows_the_url(receiver, caplog):
    caplog.set_level(logging.INFO)
    assert Endpoint(f"{receiver.url}/s3cret").request("GET").status == 200
    assert "s3cret" not in caplog.text
    with pytest.raises(RequestError, match=r"^Connection refused$"):
        Endpoint(f"http://127.0.0.1:{free_port()}/s3cret").request("GET")


def test_a_long_answer_is_cut_off(receiver):
    receiver.answer = b"x" * 1_000_000
    answer = Endpoint(receiver.url, most_bytes=1000).request("GET")
    assert not answer.is_whole and len(answer.body) < 500_000


def test_the_environment_names_the_proxy(receiver, monkeypatch):
    monkeypatch.setenv("http_proxy", receiver.url)
    for name in ("no_proxy", "NO_PROXY"):
        monkeypatch.delenv(name, raising=False)
    url = f"http://127.0.0.1:{free_port()}/hook?a=%2F"
    Endpoint(url).request("POST", json={"b": 1})
    assert receiver.taken == [("POST", url, {"b": 1})]


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ({"password": "s3cret"}, "--registry-password needs --registry-username"),
        ({"key_file": "key.pem"}, "--registry-key-file needs --registry-cert-file"),
        ({"ca_file": "absent.pem"}, "cannot use --registry-ca-file: No such file"),
    ],
)
def test_incomplete_access_names_its_flag(given, said):
    settings = RegistryConnection.parse({f"registry_{name}": v for name, v in given.items()})
    with pytest.raises(InputError, match=said):
        Endpoint("https://127.0.0.1", Access.of(settings, "registry"))


def test_pauses_double_up_to_a_limit_unless_the_server_asks_for_more():
    assert [pause_before_retry(retries) for retries in (0, 1, 2, 10_000)] == [0.5, 1, 2, 15]
    assert pause_before_retry(0, retry_after=60) == 60


def test_a_sinks_cursor_is_stored_under_its_url_without_the_login():
    settings = AlertSettings.parse({"topic": "t", "webhook": "http://ann:s3cret@host/a?b=c"})
    (sink,) = build_sinks(settings, "http://page")
    assert sink.identity == hashlib.sha256(b"http://host/a?b=c").hexdigest()[:16]


def test_the_registrys_next_node_answers_for_one_that_is_down():
    with MockRegistry("ann:s3cret") as up, MockRegistry() as busy:
        up.add("s", {"schema": '"int"'})
        busy.fault = 503, b""
        urls = f"http://ann:s3cret@127.0.0.1:{free_port()},{busy.url},{up.url}"
        registry = Registry(RegistryConnection.parse({"registry_url": urls}))
        assert registry.schema(1, None).schema_str == '"int"'
