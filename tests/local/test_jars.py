"""Downloads, from a Maven repository that the tests serve on loopback."""

import io
import threading
import zipfile
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import jgo
import pytest

from floc_stream.errors import FlocError
from floc_stream.local.jars import class_path
from tests.support.processes import free_port

COORDINATES = "org.example:tiny:1.0"
POM = b"""<project><modelVersion>4.0.0</modelVersion>
<groupId>org.example</groupId><artifactId>tiny</artifactId><version>1.0</version></project>"""


class Repository(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests += 1
        body = {".pom": POM, ".jar": self.server.jar}.get(Path(self.path).suffix, b"")
        self.send_response(200 if body else 404)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body[:-100] if self.server.cuts_jars and body != POM else body)


@pytest.fixture
def repository(tmp_path, monkeypatch):
    for name in ("HOME", "XDG_CACHE_HOME", "JGO_CACHE_DIR", "M2_REPO"):
        monkeypatch.setenv(name, str(tmp_path / name))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    jar = io.BytesIO()
    with zipfile.ZipFile(jar, "w") as archive:
        archive.writestr("filler", bytes(50_000))
    with HTTPServer(("127.0.0.1", 0), Repository) as server:
        server.jar, server.requests, server.cuts_jars = jar.getvalue(), 0, False
        monkeypatch.setattr(jgo, "MAVEN_CENTRAL_URL", f"http://127.0.0.1:{server.server_port}")
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.shutdown()


def test_only_the_first_call_downloads(repository, capsys):
    jar = class_path(COORDINATES)
    assert Path(jar).read_bytes() == repository.jar
    assert "Downloading" in capsys.readouterr().err
    requests = repository.requests
    assert class_path(COORDINATES) == jar
    assert (repository.requests, capsys.readouterr().err) == (requests, "")


def test_a_broken_download_is_not_kept(repository):
    repository.cuts_jars = True
    with pytest.raises(FlocError, match="cannot download"):
        class_path(COORDINATES)
    repository.cuts_jars = False
    assert Path(class_path(COORDINATES)).read_bytes() == repository.jar


def test_being_offline_is_said_in_one_line(repository, monkeypatch):
    monkeypatch.setattr(jgo, "MAVEN_CENTRAL_URL", f"http://127.0.0.1:{free_port()}")
    with pytest.raises(FlocError, match="offline") as failure:
        class_path(COORDINATES)
    assert "\n" not in str(failure.value)
