"""Detection from Python. The public names are those of `floc_stream.__all__`."""

from floc_stream.api.series import Detector, detect, plot

__all__ = ["Detector", "detect", "plot"]
