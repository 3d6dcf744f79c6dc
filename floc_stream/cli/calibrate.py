"""floc-stream calibrate"""

import click

from floc_stream.cli.figures import print_result
from floc_stream.cli.options import flag, with_settings
from floc_stream.cli.progress import progress_bar
from floc_stream.detect.settings import CalibrationSettings, DetectorSettings


@click.command("calibrate")
@with_settings
def command(plan: CalibrationSettings, detector: DetectorSettings) -> None:
    """Find thresholds for a false-alarm target.

    The target is --arl, or --false-alarm-probability within --horizon records. Prints a table on a
    terminal, and JSON otherwise.
    """
    from floc_stream.detect.calibration import calibrate

    with progress_bar("Calibrating") as progress:
        result = calibrate(
            progress=progress, **dict(plan), **detector.model_dump(exclude_unset=True)
        )

    flags = [f"--method {detector.method} --warmup {detector.warmup}"]
    for name in ("jump_bins", "jump_threshold", "kink_bins", "kink_threshold"):
        if (values := getattr(result, name)) is not None:
            flags.append(f"{flag(name)} {','.join(f'{value:.7g}' for value in values) or 'none'}")
    within = (
        f"False alarm within {result.horizon:,} records (target {result.target_probability:.3g})"
    )
    rows = {within: result.false_alarm_probability, "Records between false alarms": result.arl}
    print_result(result, rows, "Use these settings:\n  " + " \\\n  ".join(flags))
