"""What a series is judged by besides its own past: from flags, or from a rule's keys."""

import math
import re
from dataclasses import dataclass
from typing import Annotated

from pydantic import AfterValidator, Field

from floc_stream.engine.context.words import LEAST_WORD, value_of
from floc_stream.settings import Duration, Metavar, Names, Settings

MOST_GIVEN = 4

RUNNING_WORDS = (
    *("true", "on", "yes", "run", "running", "started", "active", "enabled", "up", "open"),
    *("online", "operating", "working", "producing"),
)
"""A state that is one of these holds, in any letter case."""

_COMPARISON = re.compile(r"\s*([^<>=!]*[^<>=!\s])\s*(?:(<=|>=|==|!=|<|>|=)\s*([^<>=!\s].*?))?\s*")


@dataclass(frozen=True)
class Condition:
    """When a unit counts as running."""

    field: str
    operator: str = ""
    """One of <, <=, >, >=, == and !=. With none, a number but 0 holds, and so do RUNNING_WORDS."""
    value: float = 0.0


def condition_of(text: str) -> Condition:
    """Parse FIELD or 'FIELD OP VALUE'.

    >>> condition_of("rpm > 100")
    Condition(field='rpm', operator='>', value=100.0)
    """
    if not (found := _COMPARISON.fullmatch(text)):
        raise ValueError("should be a field, or a comparison such as 'rpm > 100' or 'state == run'")
    if not found[2]:
        return Condition(found[1])
    operator, value = "==" if found[2] == "=" else found[2], value_of(found[3].strip("'\""))
    if not math.isfinite(value) or (value >= LEAST_WORD and operator not in ("==", "!=")):
        raise ValueError(f"needs a number after {operator}")
    return Condition(found[1], operator, value)


@dataclass(frozen=True)
class Context:
    """What some series are judged by. The fields that it names are those of a series' own unit."""

    when: Condition | None = None
    settle: int | None = None
    """Microseconds. None means that each series learns its own."""
    mode: str | None = None
    given: tuple[str, ...] = ()
    peers: bool = False

    def __bool__(self) -> bool:
        return bool(self.when or self.mode or self.given or self.peers)

    @property
    def states(self) -> tuple[str, ...]:
        """The state's and the mode's fields, which may hold words, and are not watched."""
        return tuple(filter(None, (self.when.field if self.when else None, self.mode)))

    @property
    def fields(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((*self.states, *self.given)))

    def shape(self, peering: "Peering | None") -> str:
        """The part of it that a stored state is only valid under; empty if there is none."""
        parts = [f" when={self.when.field}"] if self.when else []
        parts += [f" mode={self.mode}"] * bool(self.mode) + [f" given={n}" for n in self.given]
        if self.peers and peering:
            parts.append(f" peers by={','.join(peering.by)} every={peering.every}")
        return "".join(parts)


NO_CONTEXT = Context()


@dataclass(frozen=True)
class Peering:
    """Which units are each other's peers, and how they are compared. Times are microseconds."""

    by: tuple[str, ...]
    every: int
    lateness: int


def _is_condition(text: str) -> str:
    if text:
        condition_of(text)
    return text


class ContextSettings(Settings):
    """In a rule, an empty `when`, `mode` or `given` takes back the general one."""

    when: Annotated[str, AfterValidator(_is_condition), Metavar("FIELD|'FIELD OP VALUE'")] = Field(
        "", description="Judge a unit's series only while this holds, such as 'rpm > 100'."
    )
    settle: Annotated[Duration | None, Metavar("DURATION")] = Field(
        None,
        description="How long after a start or a change of mode a series is not judged. "
        "Default: each series learns its own.",
    )
    mode: Annotated[str, Metavar("FIELD")] = Field(
        "", description="A unit's recipe, gear or version. When it changes, levels may move."
    )
    given: Annotated[Names, Metavar("FIELD")] = Field(
        (),
        max_length=MOST_GIVEN,
        description="A load from which the unit's other series are expected. Up to four.",
    )
    peers: bool = Field(
        False,
        description="Expect a series from the same metric of the other units that share the "
        "--by labels, in windows of --every.",
    )

    def resolve(self) -> Context:
        return Context(
            condition_of(self.when) if self.when else None,
            None if self.settle is None else round(self.settle * 1e6),
            self.mode.strip() or None,
            tuple(dict.fromkeys(filter(None, map(str.strip, self.given)))),
            self.peers,
        )
