"""Online detection of jumps and kinks in sensor and metric series."""

# Importing the subpackage `detect` binds that name too, so the function has to be bound after it.
from floc_stream.api import Detector, detect, plot
from floc_stream.detect.calibration import calibrate
from floc_stream.detect.evaluation import evaluate
from floc_stream.engine.events import ChangeEvent

__all__ = ["ChangeEvent", "Detector", "calibrate", "detect", "evaluate", "plot"]
