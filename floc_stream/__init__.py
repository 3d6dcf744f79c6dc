"""Online detection of jumps and kinks in sensor and metric series."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from floc_stream.version import __version__ as __version__

if TYPE_CHECKING:
    from floc_stream.api.fleet import Fleet
    from floc_stream.api.series import Detector, detect, plot
    from floc_stream.detection.tuning.calibration import calibrate
    from floc_stream.detection.tuning.evaluation import evaluate
    from floc_stream.engine.events import ChangeEvent
    from floc_stream.worker.faust_agent import add_agent

__all__ = [
    "ChangeEvent",
    "Detector",
    "Fleet",
    "add_agent",
    "calibrate",
    "detect",
    "evaluate",
    "plot",
]

# Imported on demand, since numba and Faust take a second to load and `--help` needs neither.
_MODULES = {
    "ChangeEvent": "engine.events",
    "Detector": "api.series",
    "Fleet": "api.fleet",
    "add_agent": "worker.faust_agent",
    "calibrate": "detection.tuning.calibration",
    "detect": "api.series",
    "evaluate": "detection.tuning.evaluation",
    "plot": "api.series",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
