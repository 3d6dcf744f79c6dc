"""The detector's settings as the documented keywords of a public function or class."""

import inspect
import textwrap
from typing import Any, TypeVar

from floc_stream.detection.keywords import DetectorKeywords
from floc_stream.detection.settings import DetectorSettings

Public = TypeVar("Public", bound=Any)


def with_detector_keywords(public: Public) -> Public:
    """Add the settings to a signature and its docstring, so that `help` and notebooks show them.

    Editors read them from `DetectorKeywords`.
    """
    function: Any = vars(public)["__init__"] if isinstance(public, type) else public
    signature, fields = inspect.signature(function), DetectorSettings.model_fields
    own = [each for each in signature.parameters.values() if each.kind is not each.VAR_KEYWORD]
    added = [
        inspect.Parameter(
            name, inspect.Parameter.KEYWORD_ONLY, default=fields[name].default, annotation=kind
        )
        for name, kind in DetectorKeywords.__annotations__.items()
    ]
    function.__signature__ = signature.replace(parameters=[*own, *added])
    entries = (f"{name}: {info.description}" for name, info in fields.items())
    listed = (
        textwrap.fill(each, 96, initial_indent="    ", subsequent_indent=" " * 8)
        for each in entries
    )
    public.__doc__ = "\n".join(
        [inspect.cleandoc(public.__doc__ or ""), "", "Keyword Args:", *listed]
    )
    return public
