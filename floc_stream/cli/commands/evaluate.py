"""floc-stream evaluate: a detector's false alarms and delay, measured by simulation."""

import click

from floc_stream.cli.options import with_settings
from floc_stream.cli.output.figures import print_result
from floc_stream.cli.output.progress import progress_bar
from floc_stream.detection.settings import DetectorSettings
from floc_stream.detection.tuning.settings import EvaluationSettings


@click.command("evaluate")
@with_settings
def command(plan: EvaluationSettings, detector: DetectorSettings) -> None:
    """Measure false alarms, delay and typing by simulation.

    Plant a change with --jump or --kink. Prints a table on a terminal, and JSON otherwise.
    """
    from floc_stream.detection.tuning.evaluation import evaluate

    with progress_bar("Evaluating") as progress:
        result = evaluate(
            progress=progress, **dict(plan), **detector.model_dump(exclude_unset=True)
        )

    rows = {
        f"False alarm within {result.horizon:,} records": result.false_alarm_probability,
        "Records between false alarms": result.arl,
    }
    typed = "False alarms"
    if plan.jump or plan.kink:
        typed = "Detections"
        rows[f"Detected within {result.horizon:,} records"] = result.detection_probability
        rows["Delay in records"] = result.delay
    rows[f"{typed} called a jump"] = result.jump_share
    rows[f"{typed} called a kink"] = result.kink_share
    footer = ""
    if result.runs_cut_short:
        footer = (
            f"{result.runs_cut_short:,} of {result.runs:,} runs with no change ended before a "
            "false alarm. A longer --horizon watches them for longer."
        )
    print_result(result, rows, footer)
