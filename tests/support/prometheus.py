"""A real Prometheus on loopback, with samples that a test gives it."""

import subprocess
import urllib.request
from contextlib import contextmanager, suppress

from tests.support.processes import free_port, required_tool
from tests.support.waiting import wait_until


def backfill(folder, lines):
    """`lines` are OpenMetrics samples with their times, a series at a time."""
    (source := folder / "samples.txt").write_text("".join(lines) + "# EOF\n")
    command = [required_tool("promtool"), "tsdb", "create-blocks-from", "openmetrics", "--quiet"]
    subprocess.run([*command, "--max-block-duration=1000h", source, folder / "tsdb"], check=True)


@contextmanager
def prometheus(folder, *flags, config="{}", port=None):
    """Yields its URL."""
    (folder / "prometheus.yml").write_text(config)
    url = f"http://127.0.0.1:{port or free_port()}"
    command = [
        required_tool("prometheus"),
        f"--config.file={folder / 'prometheus.yml'}",
        f"--storage.tsdb.path={folder / 'tsdb'}",
        "--storage.tsdb.retention.time=100y",
        f"--web.listen-address={url.removeprefix('http://')}",
        *flags,
    ]
    with (folder / "prometheus.log").open("w") as log:
        process = subprocess.Popen(command, stdout=log, stderr=log)

    def is_ready():
        assert process.poll() is None, (folder / "prometheus.log").read_text()
        with suppress(OSError), urllib.request.urlopen(f"{url}/-/ready", timeout=5):
            return True

    try:
        wait_until(is_ready, "Prometheus to be ready")
        yield url
    finally:
        process.kill()
        process.wait()
