"""Compares the names in PromQL with what a worker serves."""

import re

from prometheus_client.parser import text_string_to_metric_families

_ADDED_BY_PROMETHEUS = {"job", "instance"}
_GROUPING = r"\b(?:by|on|without|ignoring) \(([^)]*)\)"
_SELECTOR = r"\b([a-z_]\w*)\b(?!\s*\()(?:{([^}]*)})?"
_KEYWORDS = {"and", "or", "unless", "offset"}


def unserved(query, shown_labels, exposition):
    """The metrics, labels and label values that a query names and the exposition lacks."""
    served = {"up": [{}]}
    for family in text_string_to_metric_families(exposition):
        for sample in family.samples:
            served.setdefault(sample.name, []).append(sample.labels)

    missing, available = [], set(_ADDED_BY_PROMETHEUS)
    for name, matchers in re.findall(_SELECTOR, re.sub(_GROUPING, "", query)):
        if name in _KEYWORDS:
            continue
        samples = served.get(name, [])
        missing += [] if samples else [name]
        available.update(*samples)
        for label, value in re.findall(r'(\w+)[=!~]+"([^"]*)"', matchers):
            wanted = {s.get(label) for s in samples} if "$" in value else value.split("|")
            is_served = set(wanted) <= {s[label] for s in samples if label in s}
            if label not in _ADDED_BY_PROMETHEUS and not is_served:
                missing.append(f"{label}={value}")
    grouped = re.findall(r"\w+", " ".join(re.findall(_GROUPING, query)))
    return missing + [label for label in (*grouped, *shown_labels) if label not in available]
