"""The files in deploy/, read as their own tools read them."""

import json
import re
import shlex
import subprocess
from collections import defaultdict
from pathlib import Path

import yaml

from tests.support.processes import required_tool

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
UNIT_PATH = DEPLOY / "systemd" / "floc-stream.service"


def load(name):
    return yaml.safe_load((DEPLOY / name).read_text())


def load_all(name):
    return list(yaml.safe_load_all((DEPLOY / name).read_text()))


def _dockerfile_stages():
    stages = []
    for line in (DEPLOY / "docker" / "Dockerfile").read_text().replace("\\\n", "").splitlines():
        instruction, _, rest = line.partition(" ")
        if instruction == "FROM":
            stages.append(defaultdict(list))
        if instruction.isupper():
            stages[-1][instruction].append(rest)
    return stages


def _unit():
    unit = defaultdict(list)
    for name, value in re.findall(r"^(\w+)=(.*)$", UNIT_PATH.read_text(), re.MULTILINE):
        unit[name].append(value)
    return dict(unit)


def assignments(lines):
    return dict(word.split("=", 1) for line in lines for word in shlex.split(line))


BASE_STAGE, BUILD_STAGE, IMAGE = _dockerfile_stages()
IMAGE_ENV = assignments(BASE_STAGE["ENV"] + IMAGE["ENV"])
ENTRYPOINT = json.loads(IMAGE["ENTRYPOINT"][0])
SERVICES = load("compose.yaml")["services"]
WORKERS = {name: each for name, each in SERVICES.items() if each.get("command") == ["run"]}
RULES_MAP = load("kubernetes/rules.yaml")
ALL_MANIFESTS = [
    each for path in sorted(DEPLOY.glob("kubernetes/*.yaml")) for each in load_all(path)
]
MANIFESTS, ALERT_MANIFESTS = (
    {each["kind"]: each for each in ALL_MANIFESTS if each["metadata"]["name"] == name}
    for name in ("floc-stream", "floc-stream-alert")
)
(ALERT_CONTAINER,) = ALERT_MANIFESTS["Deployment"]["spec"]["template"]["spec"]["containers"]
POD = MANIFESTS["StatefulSet"]["spec"]["template"]["spec"]
(CONTAINER,) = POD["containers"]
UNIT = _unit()
WORKER_RULES, ALERT_RULES = (group["rules"] for group in load("prometheus/alerts.yml")["groups"])
RULES = WORKER_RULES + ALERT_RULES
DASHBOARD = json.loads((DEPLOY / "grafana" / "dashboards" / "floc-stream.json").read_text())


def queries_of(rules):
    for rule in rules:
        yield rule["expr"], re.findall(r"\$labels\.(\w+)", rule["annotations"]["summary"])


def queries():
    """Each rule's and panel's PromQL on a worker, with the labels that its text shows."""
    yield from queries_of(WORKER_RULES)
    for panel in DASHBOARD["panels"]:
        for target in panel["targets"]:
            query = re.sub(r"\$__(rate_interval|interval|range)\b", "5m", target["expr"])
            yield query, re.findall(r"{{(\w+)}}", target["legendFormat"])
    for variable in DASHBOARD["templating"]["list"]:
        if variable["type"] == "query":
            metric, label = re.fullmatch(
                r"label_values\((\w+), (\w+)\)", variable["query"]
            ).groups()
            yield metric, [label]


def promtool(*arguments):
    result = subprocess.run([required_tool("promtool"), *arguments], capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout
