"""From settings to a method that is ready to run."""

from floc_stream.detection.adaptive.method import Adaptive
from floc_stream.detection.classic.method import Classic
from floc_stream.detection.classic.tuning import thresholds_for
from floc_stream.detection.method import Method
from floc_stream.detection.settings import DetectorSettings


def build_method(settings: DetectorSettings, has_context: bool = False) -> Method:
    """Thresholds that the settings leave open are tuned here, the same way in every process."""
    if settings.method == "adaptive":
        return Adaptive(settings, has_context)
    return Classic(settings, thresholds_for(settings))
