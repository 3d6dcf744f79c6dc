"""Parses the value of sasl.jaas.config. It holds secrets, so no error quotes it."""

import re

from floc_stream.errors import InputError

_TOKEN = re.compile(
    r"""\s+|//[^\n]*|/\*.*?\*/|("(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|[=;]|[^\s=;"']+)|(.)""",
    re.DOTALL,
)
_ESCAPE = re.compile(r"\\([0-3][0-7]{2}|[0-7]{1,2}|.)", re.DOTALL)
_CONTROLS = dict(zip("abfnrtv", "\a\b\f\n\r\t\v", strict=True))
_FLAGS = ("required", "requisite", "sufficient", "optional")


def parse_jaas(text: str) -> tuple[str, dict[str, str]]:
    """The login module's class, without its package, and its options."""
    found = _TOKEN.findall(text)
    tokens = [token for token, _ in found if token]
    if tokens[-1:] == [";"]:
        tokens.pop()
    names, equals_signs, values = tokens[2::3], tokens[3::3], tokens[4::3]
    if (
        any(stray for _, stray in found)
        or len(tokens) % 3 != 2
        or ";" in tokens
        or tokens[1].lower() not in _FLAGS
        or set(equals_signs) - {"="}
        or not all(re.fullmatch(r"[\w.$-]+", word) for word in (tokens[0], *names))
    ):
        raise InputError('sasl.jaas.config should read: LoginModule required name="value" ...;')
    return tokens[0].rpartition(".")[2], dict(zip(names, map(_unquote, values), strict=True))


def _unquote(token: str) -> str:
    """Remove quotes and escapes as java.io.StreamTokenizer does, which Kafka uses for this."""

    def unescape(match: re.Match[str]) -> str:
        is_octal = match[1][0] in "01234567"
        return chr(int(match[1], 8)) if is_octal else _CONTROLS.get(match[1], match[1])

    return _ESCAPE.sub(unescape, token[1:-1]) if token[0] in "\"'" else token
