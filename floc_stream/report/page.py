"""Renders the report as one self-contained piece of HTML, for a file or a notebook."""

import base64
import hashlib
import html
import json
import re
from dataclasses import dataclass, field
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any

from floc_stream.engine.events import ChangeEvent
from floc_stream.report.kinds import kinds_script, kinds_style
from floc_stream.writing import replacing

SHARED = files("floc_stream.report") / "shared"
"""The chart, and the styles and helpers that the served pages use too."""
_ASSETS = files("floc_stream.report") / "assets"

_IMPORT = re.compile(r'^import \{[^}]*\} from "\./([\w-]+\.js)";\n', re.MULTILINE)


def render(content: dict[str, Any], *, is_embedded: bool = False) -> str:
    style = "".join(map(_asset, ("base.css", "chart.css", "report.css"))) + kinds_style()
    script = kinds_script() + _bundled("report.js", {"kinds.js"})
    data = json.dumps(content, separators=(",", ":"), allow_nan=False)
    return Template(_asset("report.html")).substitute(
        policy=f"default-src 'none'; style-src {_csp_hash(style)}; script-src {_csp_hash(script)}; "
        "img-src data:; base-uri 'none'; form-action 'none'",
        title=html.escape(content["title"]),
        layout="embedded" if is_embedded else "whole",
        style=style,
        script=script,
        data=data.replace("<", "\\u003c"),  # A name such as "</script>" must not end the element.
    )


@dataclass(frozen=True)
class Plot:
    """One series' plot. A notebook shows it as a cell's result."""

    events: list[ChangeEvent]
    _content: dict[str, Any] = field(repr=False)

    def save(self, path: str | Path) -> None:
        """Write it as a page like that of `scan --report`."""
        with replacing(Path(path)) as file:
            file.write(render(self._content).encode())

    def _repr_html_(self) -> str:
        # A frame keeps the page's styles and script apart from the notebook's.
        page = html.escape(render(self._content, is_embedded=True))
        height = 440 + 52 * min(len(self.events), 5)
        return (
            f'<iframe title="floc-stream plot" sandbox="allow-scripts" srcdoc="{page}" '
            f'style="width:100%;height:{height}px;border:0"></iframe>'
        )


def _asset(name: str) -> str:
    return (_ASSETS / name if (_ASSETS / name).is_file() else SHARED / name).read_text(
        encoding="utf-8"
    )


def _bundled(name: str, included: set[str]) -> str:
    """Join a JavaScript module and its imports into one script, in which all share a scope."""
    if name in included:
        return ""
    included.add(name)
    text = _asset(name)
    imported = "".join(_bundled(other, included) for other in _IMPORT.findall(text))
    return imported + re.sub(r"^export ", "", _IMPORT.sub("", text), flags=re.MULTILINE)


def _csp_hash(source: str) -> str:
    """The Content-Security-Policy source that permits this inline script or style."""
    return f"'sha256-{base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()}'"
