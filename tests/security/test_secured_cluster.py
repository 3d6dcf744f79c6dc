"""Every way to log in, and to fail to, on a broker that ends each SASL session after 3 s."""

import json
import os
import re
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from threading import Event

import pytest

from floc_stream.errors import FlocError
from floc_stream.kafka.cluster import Cluster
from floc_stream.kafka.connection import Connection
from floc_stream.kafka.publish import Publisher
from floc_stream.kafka.reader import follow, read_to_end
from tests.security import secured
from tests.security.secured import PASSWORD, SECURITY
from tests.support.alerting import Receiver, event, launch_alert
from tests.support.fleets import START, comparable, expected_events, fleet, records
from tests.support.kafka import create_topic, produce, unique
from tests.support.processes import free_port, run_cli
from tests.support.waiting import wait_until

DOCS = Path(__file__).parents[2] / "docs" / "security.md"
VALUES = fleet(series=1, length=700)
WITHHELD = {
    "no-input": ("TOPIC", "READ", "{app.input}"),
    "no-group": ("GROUP", "READ", "{app.id}"),
    "no-transactions": ("TRANSACTIONAL_ID", "WRITE", "{app.id}:{app.input}:0"),
    "no-writes": ("TOPIC", "WRITE", "{app.changelog}"),
}


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    return secured.Certificates(tmp_path_factory.mktemp("certificates"))


@pytest.fixture(scope="module")
def kafka(tmp_path_factory, files):
    users = ["documented", "reader", "writer", "older", "describer", *WITHHELD]
    kafka = secured.secured_kafka(tmp_path_factory.mktemp("kafka"), files, users)
    try:
        kafka.start()
        secured.add_scram_user(kafka.address)
        yield kafka
    finally:
        kafka.kill()


@pytest.fixture(scope="module")
def brokers(kafka):
    return kafka.address


@pytest.fixture
def endpoint():
    with secured.TokenEndpoint() as endpoint:
        yield endpoint


def at_once(function, cases):
    with ThreadPoolExecutor(len(cases)) as pool:
        return dict(zip(cases, pool.map(function, cases), strict=True))


def login(kafka, files, user):
    return {
        "brokers": kafka.addresses["LOGIN"],
        "ssl_ca": str(files.ca),
        "sasl_username": user,
        "sasl_password": PASSWORD,
    }


def oauth(kafka, endpoint):
    return {
        "brokers": kafka.addresses["OAUTH"],
        "security_protocol": "sasl_plaintext",
        "oauth_token_url": endpoint.url,
        "oauth_client_id": "root",
        "oauth_client_secret": PASSWORD,
    }


def flags(settings):
    return [f"--{name.replace('_', '-')}={value}" for name, value in settings.items()]


def documented_acls(app):
    names = {"INPUT": app.input, "OUTPUT": app.output, "APP": app.id}
    rows = re.findall(r"\| (Topic|Group|TransactionalId) \| `(.+)` \| (.+) \|", DOCS.read_text())

    def constant(word):
        return re.sub(r"(?<=[a-z])(?=[A-Z])", "_", word).upper()

    return [
        (constant(kind), re.sub("[A-Z]+", lambda word: names[word[0]], name), constant(operation))
        for kind, name, operations in rows
        for operation in operations.split(", ")
    ]


def test_send_run_and_tail_with_every_login(kafka, files, endpoint, new_app, tmp_path):
    def properties(name, text):
        (tmp_path / name).write_text(text)
        return {"client_properties": tmp_path / name}

    (tmp_path / "password").write_text(f"{PASSWORD}\n")
    logins = {
        "system trust": {"brokers": kafka.addresses["TLS"], "security_protocol": "SSL"},
        "mutual": properties(
            "mutual",
            f"bootstrap.servers={kafka.addresses['MUTUAL']}\nsecurity.protocol=SSL\n"
            f"ssl.truststore.location={files.truststore}\nssl.truststore.password={PASSWORD}\n"
            f"ssl.keystore.location={files.keystore}\nssl.keystore.password={PASSWORD}\n",
        ),
        "plain, with the documented ACLs": {
            "brokers": kafka.addresses["LOGIN"],
            "ssl_ca": files.ca,
            "sasl_username": "documented",
            "sasl_password_file": tmp_path / "password",
        },
        "scram": properties(
            "scram",
            f"bootstrap.servers={kafka.addresses['LOGIN']}\nsecurity.protocol=SASL_SSL\n"
            f"ssl.truststore.location={files.ca}\nsasl.mechanism=SCRAM-SHA-512\n"
            f"sasl.jaas.config={SECURITY}.scram.ScramLoginModule required \\\n"
            f'  username="root" \\\n  password="{PASSWORD}";\n',
        ),
        "oauth": oauth(kafka, endpoint),
    }
    rows = (f"sensor-0,{START + n},{value}\n" for n, value in enumerate(VALUES["sensor-0"]))
    csv = "key,timestamp,value\n" + "".join(rows)
    expected = expected_events(VALUES)
    assert expected

    def check(name):
        app, own = new_app(partitions=1), flags(logins[name])
        env = {"SSL_CERT_FILE": str(files.ca)} if name == "system trust" else {}
        if "ACLs" in name:
            app.output = unique("events")  # Outside the app's prefix.
            secured.allow(kafka.address, "documented", documented_acls(app))
            secured.allow(kafka.address, "writer", [("TOPIC", app.input, "WRITE")])
            secured.allow(kafka.address, "reader", [("TOPIC", app.output, "READ")])

        def command(user, *words, **options):
            as_user = ["--sasl-username", user] if "ACLs" in name else []
            result = run_cli(*words, *own, *as_user, env=env, **options)
            assert result.returncode == 0, (name, result.stderr)
            return result.stdout

        address = Connection(client_properties=logins[name].get("client_properties")).brokers
        worker = app.start(
            "--brokers", address, *own, "--log-level", "debug", env=os.environ | env
        )  # fmt: skip
        # The first sessions, and the first token, are over before the change arrives.
        over = time.monotonic() + secured.TOKEN_SECONDS
        wait_until(lambda: time.monotonic() > over, "the sessions to end")
        command("writer", "send", "-", "--topic", app.input, input=csv)
        app.drain()
        printed = command("reader", "tail", "--topic", app.output, "--no-follow")
        worker.stop()
        assert comparable(map(json.loads, printed.splitlines())) == expected, name
        for secret in (PASSWORD, *endpoint.granted):
            assert secret not in worker.log
        assert not re.search(r"Connection at \S+ closed|Traceback", worker.log), worker.log
        if "ACLs" in name:
            command("documented", "reset", *app.flags[2:], "--key", "sensor-0")

    at_once(check, logins)
    assert len(endpoint.granted) > 3


def test_other_ways_to_connect(kafka, files):
    trust = {"ssl_ca": str(files.ca)}
    pem = {"ssl_cert": str(files.cert), "ssl_key": str(files.key), "ssl_key_password": PASSWORD}
    for settings in (
        login(kafka, files, "root") | {"sasl_mechanism": "scram-sha-256"},
        {"brokers": kafka.addresses["MUTUAL"], **trust, **pem},
        {"brokers": kafka.addresses["MISNAMED"], **trust, "ssl_check_hostname": False},
    ):
        connection = Connection(**settings)
        topic = Cluster(connection).ensure_topic(unique("topic")).name
        with Publisher(connection, topic) as publisher:
            publisher.send(b"key", b"value")
        assert [message.value() for message in read_to_end(Cluster(connection), topic)] == [
            b"value"
        ]


def test_an_outage_of_the_token_endpoint_passes(kafka, endpoint, monkeypatch, caplog):
    monkeypatch.setattr(secured, "TOKEN_SECONDS", 2)
    cluster = Cluster(Connection(**oauth(kafka, endpoint)))
    endpoint.down = True
    wait_until(lambda: any(m.endswith("status 503") for m in caplog.messages), "the token to end")
    endpoint.down = False
    wait_until(lambda: len(endpoint.granted) > 1, "a new token")
    assert cluster.topic(unique("missing")) is None


def test_failures_name_their_cause(kafka, files, endpoint, tmp_path):
    at, trust, root = kafka.addresses, {"ssl_ca": str(files.ca)}, login(kafka, files, "root")
    wrong = root | {"sasl_password": f"not-{PASSWORD}"}
    stranger = {"ssl_cert": str(files.stranger), "ssl_key_password": PASSWORD}
    cases = [
        (wrong, "user name or password"),
        ({"brokers": at["TLS"], "security_protocol": "SSL"}, "certificate is not trusted"),
        ({"brokers": at["MISNAMED"], **trust}, "another host name"),
        ({"brokers": at["TLS"]}, "expects TLS"),
        ({"brokers": at["PLAINTEXT"], **trust}, "does not speak TLS"),
        ({"brokers": f"127.0.0.1:{free_port()}"}, "Connection refused"),
        (wrong | {"sasl_mechanism": "SCRAM-SHA-256"}, "user name or password"),
        ({"brokers": at["TLS"], "ssl_ca": str(files.other_ca)}, "certificate is not trusted"),
        ({"brokers": at["MUTUAL"], **trust}, "client certificate"),
        ({"brokers": at["MUTUAL"], **trust, **stranger}, "client certificate"),
        ({"brokers": at["LOGIN"], **trust}, "SASL login"),
        (root | {"brokers": at["TLS"]}, "takes no SASL login"),
        (oauth(kafka, endpoint) | {"oauth_client_secret": f"not-{PASSWORD}"}, "invalid_client"),
        (oauth(kafka, endpoint) | trust | {"brokers": at["LOGIN"], "security_protocol": "SASL_SSL"},
         "does not offer OAUTHBEARER"),
    ]  # fmt: skip
    run = ["run", "--input=in", "--output=out", "--web-port=0", f"--data-dir={tmp_path}"]
    commands = [run, ["send", "-", "--topic=in"], ["reset", "--input=in", "--to=latest"]]
    commands += [["tail", "--topic=in"], run, ["tail", "--topic=in"]]

    def message(number):
        settings = cases[number][0]
        if number >= len(commands):
            with pytest.raises(FlocError) as failure:
                Cluster(Connection(**settings))
            return str(failure.value)
        result = run_cli(*commands[number], *flags(settings), input="timestamp,value\n1,1\n")
        assert result.returncode == 1, result.stderr
        return result.stderr.strip()

    lines = at_once(message, range(len(cases))).values()
    unclear = [
        (cause, line)
        for line, (_, cause) in zip(lines, cases, strict=True)
        if cause not in line or "\n" in line or PASSWORD in line
    ]
    assert unclear == []


def test_a_refusal_names_what_was_refused(kafka, files, new_app):
    def check(user):
        app, (kind, operation, name) = new_app(partitions=1), WITHHELD[user]
        rules = [rule for rule in documented_acls(app) if (rule[0], rule[2]) != (kind, operation)]
        if user == "no-input":
            rules.append(("TOPIC", f"{app.id}-{app.id}*", "READ"))
        secured.allow(kafka.address, user, [*rules, ("TOPIC", f"{app.id}*", "DESCRIBE")])
        app.produce(records(VALUES, stop=10))
        worker = app.launch(*flags(login(kafka, files, user)))
        assert worker.await_exit(60) == 1, worker.log
        last = worker.log.splitlines()[-1]
        assert re.search(rf"{name.format(app=app)}(?![\w-])", last), worker.log
        assert "authoriz" in last.lower(), worker.log
        assert "Traceback" not in worker.log

    at_once(check, WITHHELD)

    topic, connection = unique("topic"), Connection(**login(kafka, files, "reader"))
    create_topic(kafka.address, topic, 1)
    with pytest.raises(FlocError, match=f"{topic}.*uthoriz"):
        next(follow(Cluster(connection), topic, Event()))
    with pytest.raises(FlocError, match=f"{topic}.*uthoriz"), Publisher(connection, topic) as out:
        out.send(None, b"value")


def test_reading_a_wide_topic_needs_no_right_to_a_group(kafka, files):
    topic = create_topic(kafka.address, unique("wide"), 24)
    produce(kafka.address, topic, ((f"sensor-{n % 200}", '{"value":1}') for n in range(2000)))
    secured.allow(kafka.address, "reader", [("TOPIC", topic, "READ")])
    for command in ("inspect", "scan"):
        result = run_cli(command, "--topic", topic, *flags(login(kafka, files, "reader")))
        assert result.returncode == 0, result.stderr


def test_a_worker_that_may_not_announce_or_follow_up_warns_once_and_catches_up_later(
    kafka, files, new_app
):
    def check(user):
        app = new_app(partitions=2)
        app.output, app.series = (output := unique("out")), f"{output}-series"  # Not under APP-*.
        app.follow_ups = f"{output}-follow-ups"
        own = [rule for rule in documented_acls(app) if rule[1] in (app.series, app.follow_ups)]
        rules = [rule for rule in documented_acls(app) if rule not in own]
        rules += [rule for rule in own if user == "describer" and rule[2] != "WRITE"]
        secured.allow(kafka.address, user, rules)
        app.produce(records(values := fleet(series=6, length=700)))
        worker = app.start(*flags(login(kafka, files, user)))
        app.drain()
        worker.stop()
        assert comparable(app.events()) == expected_events(values)
        assert worker.log.count(f"Create on a compacted topic {app.series}") == 1, worker.log
        assert worker.log.count(f"Create on a topic {app.follow_ups}") == 1, worker.log
        assert "Traceback" not in worker.log

        secured.allow(kafka.address, user, own)
        worker = app.start(*flags(login(kafka, files, user)))
        wait_until(lambda: set(app.announced()) == set(values), "the stored series")
        assert "not announced" not in worker.log and "not published" not in worker.log

    at_once(check, ["older", "describer"])


@pytest.mark.parametrize("optional_right", ["READ", "DESCRIBE", None])
def test_alert_works_with_its_documented_rights_and_without_the_optional_topics(
    kafka, files, tmp_path, optional_right
):
    topic = create_topic(kafka.address, unique("changes"), 1)
    own = f"{topic}-incidents"
    rights = [
        ("TOPIC", topic, "READ"),
        ("TOPIC", topic, "DESCRIBE_CONFIGS"),
        ("GROUP", own, "READ"),
    ]
    rights += [
        ("TOPIC", f"{own}*", each) for each in ("CREATE", "READ", "WRITE", "DESCRIBE_CONFIGS")
    ]
    series = create_topic(kafka.address, f"{topic}-series", 1)
    produce(kafka.address, series, [(name, '{"labels":{},"since":null}') for name in "abc"])
    follow_ups = create_topic(kafka.address, f"{topic}-follow-ups", 1)
    rights += [("TOPIC", name, optional_right) for name in (series, follow_ups) if optional_right]
    secured.allow(kafka.address, "writer", [*rights, ("TRANSACTIONAL_ID", own, "WRITE")])
    produce(kafka.address, topic, [(name, json.dumps(event(name, time.time()))) for name in "ab"])
    with Receiver() as hook:
        settings = login(kafka, files, "writer")
        alert = launch_alert(
            settings["brokers"], topic, tmp_path, *flags(settings), "--webhook", hook.url
        )
        try:
            alert.await_ready()
            incident = wait_until(lambda: hook.bodies, "the incident")[0]
            assert incident["status"] == "open"
            assert f"2 of {3 if optional_right == 'READ' else 2} series" in incident["summary"]
            assert alert.log.count("Read on it for alert") == (optional_right != "READ"), alert.log
            assert alert.log.count("right to Read it") == (optional_right != "READ"), alert.log
        finally:
            alert.kill()
