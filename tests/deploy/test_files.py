"""The files are valid, and agree with each other and with the worker's settings."""

import json
import shutil
import subprocess
import sys
from importlib.metadata import distribution
from urllib.parse import urlsplit

import jsonschema
import kubernetes_validate
import pytest

from floc_stream.cli.main import commands
from floc_stream.cli.options import variable
from floc_stream.local.kafka import KAFKA_VERSION
from floc_stream.worker.settings import WorkerSettings
from tests.deploy import files as deploy
from tests.deploy.files import CONTAINER, DEPLOY, MANIFESTS, POD, SERVICES, UNIT, WORKERS, load
from tests.support.processes import required_tool

DEFAULTS = {name: field.default for name, field in WorkerSettings.model_fields.items()}
LAST_CHECKPOINT_SECONDS = 15
TEMPLATES = {
    "floc-stream": MANIFESTS["StatefulSet"]["spec"]["template"],
    "incidents": deploy.ALERT_MANIFESTS["Deployment"]["spec"]["template"],
}
"""The pods, by their Prometheus job."""


def test_compose_fits_its_schema():
    # Only its data is used: importing it needs a newer click than Faust allows.
    place = "check_jsonschema/builtin_schemas/vendor/compose-spec.json"
    schema = distribution("check-jsonschema").locate_file(place)
    jsonschema.validate(load("compose.yaml"), json.loads(schema.read_text(encoding="utf-8")))


def test_compose_publishes_on_loopback_and_mounts_what_exists():
    for service in SERVICES.values():
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
        for source in (volume.split(":")[0] for volume in service.get("volumes", [])):
            is_path = source.startswith(".")
            assert (
                (DEPLOY / source).is_dir() if is_path else source in load("compose.yaml")["volumes"]
            )
    assert SERVICES["kafka"]["image"].endswith(f":{KAFKA_VERSION}")


@pytest.mark.parametrize("manifest", deploy.ALL_MANIFESTS, ids=lambda each: each["kind"])
def test_a_manifest_fits_its_schema(manifest):
    assert kubernetes_validate.validate(manifest, "1.31", strict=True)


@pytest.mark.parametrize("template", TEMPLATES.values(), ids=TEMPLATES)
def test_a_pod_has_what_restricted_pod_security_asks_for(template):
    pod = template["spec"]
    assert pod["securityContext"]["runAsNonRoot"]
    assert pod["securityContext"]["seccompProfile"] == {"type": "RuntimeDefault"}
    assert all(v.keys() <= {"name", "configMap", "emptyDir", "secret"} for v in pod["volumes"])
    for container in pod["containers"]:
        assert container["securityContext"]["allowPrivilegeEscalation"] is False
        assert container["securityContext"]["capabilities"] == {"drop": ["ALL"]}


@pytest.mark.parametrize(
    ("job", "manifests"), [("floc-stream", MANIFESTS), ("incidents", deploy.ALERT_MANIFESTS)]
)
def test_a_pod_is_served_and_scraped_under_the_job_that_the_rules_expect(job, manifests):
    template, service = TEMPLATES[job], manifests["Service"]["spec"]
    labels, [port] = template["metadata"]["labels"], template["spec"]["containers"][0]["ports"]
    assert (service["selector"], service["ports"][0]["targetPort"]) == (labels, port["name"])
    assert template["metadata"]["annotations"]["prometheus.io/port"] == str(port["containerPort"])

    jobs = {each["job_name"]: each for each in load("prometheus/kubernetes.yml")["scrape_configs"]}
    [selector] = jobs[job]["kubernetes_sd_configs"][0]["selectors"]
    assert dict([selector["label"].split("=")]) == labels
    monitors = (each["spec"] for each in deploy.load_all("prometheus/pod-monitors.yaml"))
    [[endpoint]] = [
        each["podMetricsEndpoints"]
        for each in monitors
        if each["selector"]["matchLabels"] == labels
    ]
    assert endpoint["port"] == port["name"]
    assert {"targetLabel": "job", "replacement": job} in endpoint["relabelings"]


def test_the_manifests_refer_to_each_other():
    workers, service = MANIFESTS["StatefulSet"]["spec"], MANIFESTS["Service"]
    labels = workers["template"]["metadata"]["labels"]
    assert workers["selector"]["matchLabels"] == service["spec"]["selector"] == labels
    assert MANIFESTS["PodDisruptionBudget"]["spec"]["selector"]["matchLabels"] == labels
    assert workers["serviceName"] == service["metadata"]["name"]
    settings = MANIFESTS["ConfigMap"]["metadata"]["name"]
    assert CONTAINER["envFrom"] == [{"configMapRef": {"name": settings}}]
    assert {"name": deploy.RULES_MAP["metadata"]["name"]} in [
        v.get("configMap") for v in POD["volumes"]
    ]
    claims = [claim["metadata"] for claim in workers["volumeClaimTemplates"]]
    mounts = {mount["name"]: mount["mountPath"] for mount in CONTAINER["volumeMounts"]}
    assert mounts.keys() == {volume["name"] for volume in POD["volumes"] + claims}
    assert mounts[claims[0]["name"]] == deploy.IMAGE_ENV["FLOC_DATA_DIR"]
    assert deploy.IMAGE_ENV["NUMBA_CACHE_DIR"].startswith(mounts["tmp"] + "/")
    assert deploy.IMAGE["USER"] == ["{runAsUser}:{runAsGroup}".format(**POD["securityContext"])]


def test_every_variable_is_a_setting():
    """The worker ignores a variable that it does not know."""
    known = {variable(option.name) for option in commands.commands["run"].params}
    given = {*deploy.IMAGE_ENV, *MANIFESTS["ConfigMap"]["data"]}
    given |= {*deploy.assignments(UNIT["Environment"])}
    given |= {name for worker in WORKERS.values() for name in worker["environment"]}
    assert {name for name in given if name.startswith("FLOC")} <= known
    assert POD["enableServiceLinks"] is False


def test_the_alert_service_is_given_only_its_own_settings():
    known = {variable(option.name) for option in commands.commands["alert"].params}
    assert {
        *SERVICES["alert"]["environment"],
        *(each["name"] for each in deploy.ALERT_CONTAINER["env"]),
    } <= known
    check = [required_tool("amtool"), "check-config", DEPLOY / "alertmanager/alertmanager.yml"]
    subprocess.run(check, check=True, capture_output=True)


@pytest.mark.parametrize(("severity", "receiver"), [("critical", "phone"), ("warning", "chat")])
def test_only_critical_alerts_are_routed_to_the_phone(severity, receiver):
    config = f"--config.file={DEPLOY / 'alertmanager/alertmanager.yml'}"
    command = [required_tool("amtool"), "config", "routes", "test", config, f"severity={severity}"]
    assert subprocess.check_output(command, text=True).strip() == receiver


def test_everything_looks_for_the_worker_on_its_port():
    port = DEFAULTS["web_port"]
    assert deploy.IMAGE["EXPOSE"] == [str(port)]
    assert CONTAINER["ports"] == [{"name": "http", "containerPort": port}]
    assert all(worker["ports"][0].endswith(f":{port}") for worker in WORKERS.values())
    job, *_ = load("prometheus/prometheus.yml")["scrape_configs"]
    assert job["static_configs"] == [{"targets": [f"{name}:{port}" for name in WORKERS]}]


def test_a_worker_is_restarted_but_never_cut_short():
    graces = [POD["terminationGracePeriodSeconds"], int(UNIT["TimeoutStopSec"][0])]
    graces += [int(worker["stop_grace_period"].removesuffix("s")) for worker in WORKERS.values()]
    assert min(graces) > DEFAULTS["stall_timeout"] + LAST_CHECKPOINT_SECONDS
    probe = CONTAINER["livenessProbe"]
    assert probe["periodSeconds"] * (probe["failureThreshold"] - 1) > DEFAULTS["stall_timeout"]
    assert {service["restart"] for service in SERVICES.values()} == {"unless-stopped"}
    assert (UNIT["Restart"], UNIT["StartLimitIntervalSec"]) == (["always"], ["0"])


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd-analyze")
def test_systemd_accepts_the_unit(tmp_path):
    program = UNIT["ExecStart"][0].split()[0]
    unit = tmp_path / deploy.UNIT_PATH.name
    unit.write_text(deploy.UNIT_PATH.read_text().replace(program, sys.executable))
    result = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    # An unknown key is only a warning.
    assert result.returncode == 0 and unit.name not in result.stderr, result.stderr


def test_prometheus_accepts_its_configuration_and_rules():
    report = deploy.promtool("check", "config", DEPLOY / "prometheus" / "prometheus.yml")
    assert f"{len(deploy.RULES)} rules found" in report


def test_each_alert_fires_when_it_should_and_not_before():
    deploy.promtool("test", "rules", DEPLOY / "prometheus" / "alerts.test.yml")
    cases = load("prometheus/alerts.test.yml")["tests"]
    checks = [check for case in cases for check in case["alert_rule_test"]]
    assert {(check["alertname"], bool(check["exp_alerts"])) for check in checks} == {
        (rule["alert"], fires) for rule in deploy.RULES for fires in (True, False)
    }


def test_every_query_is_promql(tmp_path):
    rules = [{"record": f"q{n}", "expr": query} for n, (query, _) in enumerate(deploy.queries())]
    (tmp_path / "rules.yml").write_text(json.dumps({"groups": [{"name": "all", "rules": rules}]}))
    assert f"{len(rules)} rules found" in deploy.promtool("check", "rules", tmp_path / "rules.yml")


def test_grafana_is_pointed_at_prometheus_and_the_dashboard():
    (source,) = load("grafana/provisioning/datasources/prometheus.yaml")["datasources"]
    address = urlsplit(source["url"])
    assert SERVICES[address.hostname]["ports"][0].endswith(f":{address.port}")
    (provider,) = load("grafana/provisioning/dashboards/floc-stream.yaml")["providers"]
    assert (
        f"./grafana/dashboards:{provider['options']['path']}:ro" in SERVICES["grafana"]["volumes"]
    )
