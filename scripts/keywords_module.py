"""Writes the detector's settings as types for editors: python scripts/keywords_module.py"""

import textwrap
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Literal, Union, get_args, get_origin

from floc_stream.detection.settings import DetectorSettings

MODULE = Path(__file__).parents[1] / "floc_stream" / "detection" / "keywords.py"
# What these accept is wider than what they hold once they are parsed.
_ACCEPTED = {
    "kinds": "str | Iterable[str]",
    "min_change": "float | str",
    **dict.fromkeys(("season", "warn_before"), "float | str | timedelta | None"),
    **dict.fromkeys(("jump_bins", "kink_bins"), "int | Iterable[int] | str | None"),
    **dict.fromkeys(("jump_threshold", "kink_threshold"), "float | Iterable[float] | str | None"),
}
_HEAD = '''"""Written by scripts/keywords_module.py from `DetectorSettings`, which defines them."""

from collections.abc import Iterable
from datetime import timedelta
from typing import Literal, TypedDict


class DetectorKeywords(TypedDict, total=False):
'''


def module() -> str:
    lines = []
    for name, info in DetectorSettings.model_fields.items():
        lines.append(f"    {name}: {_ACCEPTED.get(name) or _spelled(info.annotation)}")
        indent = dict.fromkeys(("initial_indent", "subsequent_indent"), "    ")
        lines.append(textwrap.fill(f'"""{info.description}"""', 100, **indent))
    return _HEAD + "\n".join(lines) + "\n"


def _spelled(kind: type) -> str:
    if get_origin(kind) in (Union, UnionType):
        return " | ".join(map(_spelled, get_args(kind)))
    if get_origin(kind) is Literal:
        return str(kind).removeprefix("typing.").replace("'", '"')
    if get_origin(kind) is Annotated:
        return _spelled(get_args(kind)[0])
    return "None" if kind is NoneType else kind.__name__


if __name__ == "__main__":
    MODULE.write_text(module(), encoding="utf-8")
