"""The kinds of event as CSS and JavaScript, for every page."""

import json

from floc_stream.kinds import KINDS


def kinds_style() -> str:
    """CSS that sets --tone to a kind's colour, on any element with the kind's name as a class."""
    light, dark = (
        "".join(f".{kind.name} {{ --tone: {kind.colours[mode]}; }}\n" for kind in KINDS)
        for mode in (0, 1)
    )
    return f"{light}@media screen and (prefers-color-scheme: dark) {{\n{dark}}}\n"


def kinds_script() -> str:
    return f"const KINDS = {json.dumps({kind.name: kind._asdict() for kind in KINDS})};\n"
