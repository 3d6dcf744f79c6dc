"""Each file's own command line and environment, with addresses and paths substituted."""

import os
import shlex
import subprocess
import sys
import tomllib
from contextlib import ExitStack
from itertools import islice
from pathlib import Path

import pytest

from floc_stream.local.fleet import LENGTH
from floc_stream.local.simulate import endless_rounds
from tests.deploy import files as deploy
from tests.deploy.files import CONTAINER, DEPLOY, MANIFESTS, SERVICES, UNIT, WORKERS
from tests.deploy.served import unserved
from tests.security.secured import PASSWORD, Certificates, add_scram_user, secured_kafka
from tests.support.kafka import read_all
from tests.support.processes import free_port
from tests.support.waiting import wait_until
from tests.support.workers import START_TIMEOUT, Worker

PROGRAMS = Path(sys.executable).parent


class Deployed(Worker):
    """A process that is given no flag of ours."""

    def __init__(self, folder, command, env):
        self.port, self._log_path = free_port(), folder / "log"
        # The tests' own kernels, since the image's would take a minute to compile.
        own = {name: value for name, value in env.items() if not name.startswith("NUMBA_")}
        own |= {"FLOC_WEB_HOST": "127.0.0.1", "FLOC_WEB_PORT": str(self.port)}
        own |= {"PATH": f"{PROGRAMS}{os.pathsep}{os.environ['PATH']}"}
        with self._log_path.open("w") as log:
            self.process = subprocess.Popen(
                command, stdout=log, stderr=log, env=os.environ | own, cwd=folder
            )


def container(folder, arguments, env):
    _, *program = deploy.ENTRYPOINT  # The first only copies kernels; see test_image.py.
    data = {"FLOC_DATA_DIR": str(folder / "data")}
    return Deployed(folder, program + arguments, deploy.IMAGE_ENV | env | data)


def compose_fleet(folder, kafka):
    inside = WORKERS["worker-1"]["environment"]["FLOC_BROKERS"]
    assert f"//{inside}," in SERVICES["kafka"]["environment"]["KAFKA_ADVERTISED_LISTENERS"]
    command = SERVICES["fleet"]["entrypoint"] + SERVICES["fleet"]["command"]
    return Deployed(folder, [word.replace(inside, kafka.address) for word in command], {})


def compose_worker(folder, kafka, service):
    env = service["environment"] | {"FLOC_BROKERS": kafka.address}
    return container(folder, service["command"], env)


def pod(folder, kafka, certificates, spec=CONTAINER):
    env = dict(MANIFESTS["ConfigMap"]["data"])
    for each in spec.get("env", []):
        env[each["name"]] = each.get("value") or env[each["valueFrom"]["configMapKeyRef"]["key"]]
    env.pop("FLOC_ALERTMANAGER", None)  # Its name is the cluster's.
    password = Path(env["FLOC_SASL_PASSWORD_FILE"])
    assert str(password.parent) in [mount["mountPath"] for mount in spec["volumeMounts"]]
    (folder / password.name).write_text(PASSWORD)
    here = {
        "FLOC_BROKERS": kafka.addresses["LOGIN"],
        "FLOC_SASL_USERNAME": "root",
        "FLOC_SASL_PASSWORD_FILE": str(folder / password.name),
        "SSL_CERT_FILE": str(certificates.ca),
    }
    rules = next(each for each in CONTAINER["volumeMounts"] if each["name"] == "rules")
    for name, text in deploy.RULES_MAP["data"].items():
        (folder / name).write_text(text)
    arguments = [word.replace(rules["mountPath"], str(folder)) for word in spec["args"]]
    return container(folder, arguments, env | here)


def unit(folder, kafka):
    config = (DEPLOY / "systemd" / "config.toml").read_text()
    credential = UNIT["LoadCredential"][0].split(":")[0]
    (folder / credential).write_text(
        config.replace(tomllib.loads(config)["brokers"], kafka.address)
    )
    program, *arguments = shlex.split(UNIT["ExecStart"][0])
    arguments = [word.replace("${CREDENTIALS_DIRECTORY}", str(folder)) for word in arguments]
    env = deploy.assignments(UNIT["Environment"])
    env = {name: value.replace("%S", str(folder)) for name, value in env.items()}
    return Deployed(folder, [Path(program).name, *arguments], env)


@pytest.fixture
def system(tmp_path):
    """The files name the same app and topics, so their four workers share four partitions."""
    with ExitStack() as running:

        def start(name, launch, *arguments):
            (tmp_path / name).mkdir()
            processes[name] = launch(tmp_path / name, kafka, *arguments)
            running.callback(processes[name].kill)

        processes, certificates = {}, Certificates(tmp_path)
        kafka = secured_kafka(tmp_path / "kafka", certificates, [])
        running.callback(kafka.kill)
        kafka.start()
        start("fleet", compose_fleet)
        add_scram_user(kafka.address)
        for name, service in WORKERS.items():
            start(name, compose_worker, service)
        start("pod", pod, certificates)
        start("unit", unit)
        yield kafka, processes.pop("fleet"), processes, certificates


def test_every_deployment_works_and_serves_what_is_asked_of_it(system, tmp_path, request):
    kafka, fleet, workers, certificates = system

    def each_has_a_partition():
        for process in (fleet, *workers.values()):
            assert process.running, process.log
        return all('{state="active"} 1.0' in each.get("/metrics")[1] for each in workers.values())

    wait_until(each_has_a_partition, "the workers to share the partitions", START_TIMEOUT)
    wait_until(lambda: read_all(kafka.address, "changes"), "an event")

    (tmp_path / "alert").mkdir()
    alert = pod(tmp_path / "alert", kafka, certificates, deploy.ALERT_CONTAINER)
    request.addfinalizer(alert.kill)

    def alert_is_ready():
        assert alert.running, alert.log
        return alert.get(deploy.ALERT_CONTAINER["readinessProbe"]["httpGet"]["path"])[0] == 200

    wait_until(alert_is_ready, "alert's readiness probe", START_TIMEOUT)
    for probe in ("startupProbe", "livenessProbe", "readinessProbe"):
        assert workers["pod"].get(CONTAINER[probe]["httpGet"]["path"])[0] == 200
    for name, service in WORKERS.items():
        _, python, *check = service["healthcheck"]["test"]
        check = [word.replace(":6066/", f":{workers[name].port}/") for word in check]
        subprocess.run([PROGRAMS / python, *check], check=True)

    def bands():
        return (
            "floc_expected_low{" in (text := workers["pod"].get("/metrics/series?match=*")[1])
            and text
        )

    exposition = workers["pod"].get("/metrics")[1] + wait_until(bands, "a series' band")
    lacking = {query: unserved(query, shown, exposition) for query, shown in deploy.queries()}
    assert {query: names for query, names in lacking.items() if names} == {}

    for process in (fleet, *workers.values()):
        process.process.terminate()
    for process in (fleet, *workers.values()):
        assert process.await_exit() == 0, process.log


def test_a_name_that_is_not_served_is_noticed():
    query = 'sum by (job, kind, sort) (rate(here{kind="b"}[5m] offset 1m)) / gone'
    assert unserved(query, ["shade"], 'here{kind="a"} 1\n') == ["kind=b", "gone", "sort", "shade"]


def test_a_restarted_fleet_continues_the_same_series():
    first = list(islice(endless_rounds(5.5 * LENGTH), 2 * LENGTH))
    assert [second for second, _ in first] == list(range(4 * LENGTH, 6 * LENGTH))
    assert list(islice(endless_rounds(6.1 * LENGTH), LENGTH)) == first[LENGTH:]
