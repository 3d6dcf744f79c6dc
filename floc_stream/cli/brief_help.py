"""A short --help for the commands with many flags: examples, and the flags that most people use."""

from typing import NamedTuple

import click


class Brief(NamedTuple):
    flags: str
    examples: tuple[str, ...]


BRIEFS = {
    "scan": Brief(
        "--kinds --incidents --report --truth --min-score --key-field --time-field --value-field "
        "--brokers --topic --prometheus --query --config",
        (
            "readings.csv --kinds all --report report.html",
            "readings.csv --kinds all --incidents --truth faults.csv",
            "--brokers localhost:9092 --topic readings",
            "--prometheus http://localhost:9090 --query node_load1",
        ),
    ),
    "inspect": Brief(
        "--brokers --topic --client-properties --registry-url --sample --config",
        ("--brokers localhost:9092 --topic readings",),
    ),
    "run": Brief(
        "--brokers --input --output --app-id --kinds --min-score --format --key-field --time-field "
        "--value-field --client-properties --config",
        (
            "--brokers localhost:9092 --input readings --output changes --kinds all",
            "--input metrics --output changes --format influx --config floc.toml",
        ),
    ),
    "alert": Brief(
        "--brokers --topic --alertmanager --webhook --webhook-format --min-severity --page-budget "
        "--external-url --client-properties --config",
        ("--topic changes --alertmanager http://localhost:9093",),
    ),
    "prime": Brief(
        "--brokers --input --app-id --kinds --format --prometheus --query --from --overwrite "
        "--client-properties --config",
        (
            "history.csv --input readings --app-id plant --kinds all",
            "--prometheus http://localhost:9090 --query node_load1 --input metrics",
        ),
    ),
    "send": Brief(
        "--brokers --topic --prometheus --query --follow --key-field --time-field --value-field "
        "--client-properties --config",
        (
            "readings.csv --topic readings",
            "--prometheus http://localhost:9090 --query node_load1 --topic metrics --follow",
        ),
    ),
}


class BriefCommand(click.Command):
    """The same command, with every flag under --help-all."""

    def __init__(self, command: click.Command, brief: Brief) -> None:
        super().__init__(
            command.name, callback=command.callback, params=command.params, help=command.help
        )
        self._brief = brief
        self._help_all = click.Option(
            ["--help-all"],
            is_flag=True,
            is_eager=True,
            expose_value=False,
            callback=self._show_all,
            help="Show every flag, and exit.",
        )

    def get_params(self, ctx: click.Context) -> list[click.Parameter]:
        return [*super().get_params(ctx), self._help_all]

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Examples"):
            for example in self._brief.examples:
                formatter.write(f"  floc-stream {self.name} {example}\n")
        if ctx.meta.get("shows_all"):
            super().format_options(ctx, formatter)
            return
        options = {option.opts[0]: option for option in self.get_params(ctx)}
        shown = (options[flag] for flag in (*self._brief.flags.split(), "--help-all"))
        with formatter.section("Common options"):
            formatter.write_dl(list(filter(None, (each.get_help_record(ctx) for each in shown))))

    @staticmethod
    def _show_all(ctx: click.Context, _: click.Parameter, is_given: bool) -> None:
        if is_given:
            ctx.meta["shows_all"] = True
            click.echo(ctx.get_help())
            ctx.exit()
