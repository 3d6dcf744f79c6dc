"""Online detection of jumps and kinks in sensor and metric series."""

from floc_stream.api import Detector, detect, plot
from floc_stream.detection.tuning.calibration import calibrate
from floc_stream.detection.tuning.evaluation import evaluate
from floc_stream.engine.events import ChangeEvent

__all__ = ["ChangeEvent", "Detector", "calibrate", "detect", "evaluate", "plot"]
