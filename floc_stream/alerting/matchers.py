"""The terms of a search, among which may be matchers as Alertmanager writes them."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

from floc_stream.engine.rules import matcher_of
from floc_stream.errors import InputError

_QUOTED = r'"(?:\\.|[^"\\])*"'
_NAME = rf"""{_QUOTED}|[^\s"=!,{{}}]+"""
_MATCHER = re.compile(rf"({_NAME})\s*(=~|!~|!=|=)\s*({_QUOTED}|[^\s,{{}}]*)")
# Outside braces, a plain NAME=VALUE is a pattern, since series' names hold such text too.
_SURE_MATCHER = rf"(?:{_NAME})(?:\s*(?:=~|!~|!=|=)\s*{_QUOTED}|(?:=~|!~|!=)[^\s,]+)"
_TERM = re.compile(
    rf"""\{{(?P<braced>(?:{_QUOTED}|[^{{}}"=])*=(?:{_QUOTED}|[^{{}}"])*)\}}"""
    rf"|(?P<matcher>{_SURE_MATCHER})(?:\s*,)?|(?P<phrase>{_QUOTED})|\S+"
)
_REGEX_PARTS = re.compile(r"\\\W|\.[*+]?|.", re.DOTALL)
_WILDCARDS = {".*": "*", ".+": "?*", ".": "?"}


@dataclass(frozen=True)
class Matcher:
    name: str
    value: str
    is_negated: bool
    is_regex: bool

    @classmethod
    def of(cls, name: str, operator: str, value: str) -> Self:
        return cls(_unquoted(name), _unquoted(value), "!" in operator, "~" in operator)

    def fits(self, values: Iterable[str]) -> bool:
        """`values` are those that the label has. As in Alertmanager, a missing label is empty."""
        test = matcher_of(_patterns(self.value)) if self.is_regex else self.value.__eq__
        return any(map(test, list(values) or [""])) != self.is_negated


def terms_of(text: str) -> list[str | Matcher]:
    """Split a search at its spaces, except within quotes and braces.

    >>> terms_of('"fell from" line=l4')
    ['fell from', 'line=l4']
    >>> [each.value for each in terms_of('{site="New York", line!=l4}')]
    ['New York', 'l4']
    """
    terms: list[str | Matcher] = []
    for found in _TERM.finditer(text):
        if matchers := found["braced"] or found["matcher"]:
            terms += [Matcher.of(*parts) for parts in _MATCHER.findall(matchers)]
        else:
            terms.append(_unquoted(found[0]) if found["phrase"] else found[0])
    return terms


def quoted(text: str) -> str:
    """With the only three escapes that Alertmanager knows."""
    return '"' + re.sub(r'[\\"]', r"\\\g<0>", text).replace("\n", r"\n") + '"'


def _unquoted(text: str) -> str:
    if not re.fullmatch(_QUOTED, text):
        return text
    return re.sub(r'\\([\\"n])', lambda found: found[1].replace("n", "\n"), text[1:-1])


def _patterns(regex: str) -> list[str]:
    """The same as rules' patterns. Python's own matching could take hours on a visitor's regex."""
    patterns = [""]
    for part in _REGEX_PARTS.findall(re.sub(r"^\^?\((.*)\)\$?$|^\^|\$$", r"\1", regex)):
        if part == "|":
            patterns.append("")
        elif part in "\\()[]{}*+?^$":
            raise InputError("a regular expression here may only use .  .*  .+  and  |")
        else:
            patterns[-1] += _WILDCARDS.get(part, part[-1])
    return patterns
