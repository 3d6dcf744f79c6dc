"""floc-stream calibrate: the detector settings that meet a false-alarm target."""

import json
import sys
from dataclasses import asdict

import click

from floc_stream.cli.options import with_settings
from floc_stream.cli.output.figures import print_result
from floc_stream.cli.output.progress import progress_bar
from floc_stream.detection.settings import DetectorSettings
from floc_stream.detection.tuning.settings import CalibrationSettings
from floc_stream.settings import flag


@click.command("calibrate")
@with_settings
def command(plan: CalibrationSettings, detector: DetectorSettings) -> None:
    """Find the settings for a false-alarm target.

    The target is --arl, or --false-alarm-probability within --horizon records, or a fleet's:
    --series 10000 --interval 1s --false-alarm-every 1w. Adaptive gets its --arl by formula, and
    classic its thresholds by simulation. Prints text on a terminal, and JSON otherwise.
    """
    from floc_stream.detection.tuning.calibration import AdaptiveCalibration, calibrate

    with progress_bar("Calibrating") as progress:
        result = calibrate(
            progress=progress, **dict(plan), **detector.model_dump(exclude_unset=True)
        )

    if isinstance(result, AdaptiveCalibration):
        text = (
            f"One false alarm in {result.arl:,.0f} records, at a threshold of "
            f"{result.threshold:.3g} standard deviations.\n\n"
            f"Use this setting:\n  --arl {result.arl:.0f}"
        )
        print(text if sys.stdout.isatty() else json.dumps(asdict(result)))
        return

    flags = [f"--method {detector.method} --warmup {detector.warmup_records}"]
    for name in ("jump_bins", "jump_threshold", "kink_bins", "kink_threshold"):
        if (values := getattr(result, name)) is not None:
            flags.append(f"{flag(name)} {','.join(f'{value:.7g}' for value in values) or 'none'}")
    within = (
        f"False alarm within {result.horizon:,} records (target {result.target_probability:.3g})"
    )
    rows = {within: result.false_alarm_probability, "Records between false alarms": result.arl}
    print_result(result, rows, "Use these settings:\n  " + " \\\n  ".join(flags))
