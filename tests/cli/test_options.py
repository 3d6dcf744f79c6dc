import click
import pytest
from click.testing import CliRunner

from floc_stream.cli.options import with_settings
from floc_stream.errors import InputError
from floc_stream.worker.settings import AppSettings


def parsed(*flags, env=None):
    seen = []

    @click.command()
    @with_settings
    def command(app: AppSettings):
        seen.append(app)

    CliRunner().invoke(command, list(map(str, flags)), env=env, catch_exceptions=False)
    return seen[0]


def test_a_flag_wins_over_a_variable_and_that_over_the_file(tmp_path):
    config = tmp_path / "floc.toml"
    config.write_text('app-id = "file"\ninput = "a"\n')
    env = {"FLOC_APP_ID": "variable", "FLOC_INPUT": "b, c"}

    assert parsed("--config", config) == AppSettings(app_id="file", input=["a"])
    assert parsed("--config", config, env=env) == AppSettings(app_id="variable", input=["b", "c"])
    flags = ["--app-id", "flag", "--input", "d", "--input", "e"]
    assert parsed("--config", config, *flags, env=env) == AppSettings(
        app_id="flag", input=["d", "e"]
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [("app_idd = 1", "is it app_id"), ("input = ", "not valid TOML"), (None, "cannot read")],
)
def test_a_bad_config_file_is_named(tmp_path, content, message):
    config = tmp_path / "floc.toml"
    if content:
        config.write_text(content)
    with pytest.raises(InputError, match=message):
        parsed("--config", config)
