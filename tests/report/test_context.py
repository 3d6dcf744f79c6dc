"""What the report and --expected say of series in a context."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from floc_stream.cli.main import commands
from tests.support.browser import browser_page  # noqa: F401

# ruff: noqa: F811

START, ROWS = 1_767_571_200, np.arange(900)
STOPPED = (ROWS >= 300) & (ROWS < 450)
CONTEXT = {"when": "running", "settle": "10m", "mode": "recipe", "every": "1m", "kinds": "all"}


def pumps():
    """Pump a stops for a while, pump f reads far too high, and all change recipe at row 600."""
    random, tables = np.random.default_rng(0), []
    for pump in "abcdef":
        running = ~(STOPPED & (pump == "a"))
        flow = random.normal(100 + 5 * np.sin(ROWS / 40) + 40 * (pump == "f"), 0.3) * running
        columns = {"timestamp": START + 60 * ROWS, "pump": pump, "running": running.astype(int)}
        recipe = np.where(ROWS < 600, "thin", "<b>")
        tables.append(pd.DataFrame(columns | {"recipe": recipe, "flow": flow}))
    return pd.concat(tables).sort_values("timestamp", kind="stable")


@pytest.fixture(scope="module")
def scanned(tmp_path_factory):
    folder = tmp_path_factory.mktemp("context")
    pumps().to_csv(folder / "in.csv", index=False)
    flags = CONTEXT | {"report": folder / "out.html", "expected": folder / "out.csv"}
    arguments = [f"--{name}={value}" for name, value in flags.items()]
    result = CliRunner().invoke(commands, ["scan", str(folder / "in.csv"), "--peers", *arguments])
    assert result.exit_code == 0, result.exception
    assert "too short" not in result.stderr
    return folder


def test_expected_says_why_a_row_is_not_judged_and_gives_the_group(scanned):
    frame = pd.read_csv(scanned / "out.csv")
    own = frame[frame.key.str.startswith("a")].reset_index()
    readings = pumps().pivot(index="timestamp", columns="pump", values="flow").to_numpy()
    assert own.value.to_numpy() == pytest.approx(readings[: len(own), 0])
    assert list(own.index[own.not_judged == "stopped"]) == list(ROWS[STOPPED])
    assert list(own.index[own.not_judged == "settling"]) == [*range(450, 460), *range(600, 610)]
    assert own[own.not_judged.notna()][["basis", "expected"]].isna().all(axis=None)
    assert set(own.basis[100:300]) == {"peers"}
    for column, measure in {"group": np.median, "group_low": np.min, "group_high": np.max}.items():
        assert own[column][:300].to_numpy() == pytest.approx(measure(readings[:300], axis=1))


def test_a_card_shows_the_context_at_the_scale_of_the_running_unit(browser_page, scanned):
    page = browser_page
    page.goto((scanned / "out.html").as_uri())
    page.wait_for_selector("text.why")
    cards = page.locator("article")
    assert cards.count() == 7, "six flows and their group, but no state and no mode"
    assert "f/flow" in cards.filter(has_text="1 outlier").inner_text()
    card = cards.filter(has=page.locator("text.why", has_text="stopped"))
    assert "expected from its peers" in card.inner_text()
    assert "10m to settle after a start or a change of recipe" in card.inner_text()
    assert all(90 <= float(text) <= 110 for text in card.locator(".level").all_text_contents())
    assert card.locator(".group-median").get_attribute("d")
    assert card.locator(".start").get_attribute("d").count("M") == 1
    assert card.locator(".mode-word").all_text_contents() == ["<b>"]
    assert "no sensor" in cards.filter(has=page.locator("h3", has_text="peers(")).inner_text()
    assert "running" in page.inner_text("#settings")
    assert page.errors == []
