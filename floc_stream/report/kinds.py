"""The table of kinds, for every page's style and script."""

import json

from floc_stream.kinds import KINDS


def kinds_style() -> str:
    """An element with a kind's name as its class has that kind's colour as --tone."""
    light, dark = (
        "".join(f".{kind.name} {{ --tone: {kind.colours[mode]}; }}\n" for kind in KINDS)
        for mode in (0, 1)
    )
    return f"{light}@media screen and (prefers-color-scheme: dark) {{\n{dark}}}\n"


def kinds_script() -> str:
    return f"const KINDS = {json.dumps({kind.name: kind._asdict() for kind in KINDS})};\n"
