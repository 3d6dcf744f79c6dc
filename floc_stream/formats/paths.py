"""Field paths, such as `env.temp`, `probes[0].temp` and `probes.0.temp`."""

import re
from collections.abc import Iterator
from functools import lru_cache

ABSENT = object()
EACH = "[]"
"""After a list's name in a path, stands for each of its items in turn."""

_STEP = re.compile(r"\.|(?=\[[0-9]+\])")
_INDEX = re.compile(r"(?:\[([0-9]{1,9})\]|([0-9]{1,9}))(?:\.|(?=\[)|\Z)")


def find(node: object, path: str) -> object:
    """What lies at `path`: ABSENT if nothing, and None below a null.

    A name may itself hold dots. Where both readings fit, the nested one wins.
    """
    if isinstance(node, dict):
        found = ABSENT
        for name, rest in _splits(path):
            if name in node and (below := find(node[name], rest)) is not ABSENT:
                if node[name] is not None:
                    return below
                found = None
        return node.get(path, found)
    if isinstance(node, list) and (step := _INDEX.match(path)):
        index, rest = int(step[1] or step[2]), path[step.end() :]
        if index < len(node):
            return find(node[index], rest) if rest else node[index]
    return None if node is None else ABSENT


def leaves(node: object, path: str = "", depth: int = 6) -> Iterator[tuple[str, object]]:
    """Each plain value near the top of a document, with its path."""
    if isinstance(node, dict) and not is_scaled(node):
        for name, child in node.items() if depth else ():
            yield from leaves(child, f"{path}.{name}" if path else str(name), depth - 1)
    elif isinstance(node, list):
        for index, child in enumerate(node[:8] if depth else ()):
            yield from leaves(child, f"{path}[{index}]", depth - 1)
    elif path:
        yield path, node


def is_scaled(node: dict[str, object]) -> bool:
    """Whether this is Debezium's form of a decimal whose scale varies."""
    return node.keys() == {"scale", "value"} and isinstance(node["value"], str | bytes)


@lru_cache(maxsize=1024)
def _splits(path: str) -> list[tuple[str, str]]:
    return [(path[: step.start()], path[step.end() :]) for step in _STEP.finditer(path)]
