"""Downloads are tested against a loopback server that each test starts, with a file it makes."""

import hashlib
import http.server
import threading

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from ordmodels.datasets import fetch
from ordmodels.datasets.locscale import simulate_locscale
from ordmodels.errors import InputError

CONTENT = b"a small file\n" * 10
SOURCE = fetch._Source("owner/repo/commit/small.rda", hashlib.sha256(CONTENT).hexdigest(), "data")


class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        server = self.server
        server.requests.append(self.path)
        if server.mode == "silent":
            server.finished.wait(5)
        if server.mode in ("silent", "hang up"):
            return
        self.send_response(404 if server.mode == "absent" else 200)
        self.send_header("Content-Length", str(len(server.content)))
        self.end_headers()
        if server.mode == "drip":
            for byte in server.content:
                if server.finished.wait(0.02):
                    break
                self.request.sendall(bytes([byte]))
        else:
            self.wfile.write(server.content[:20] if server.mode == "short" else server.content)

    def log_message(self, *args):
        pass


@pytest.fixture(autouse=True)
def server(monkeypatch):
    server = http.server.HTTPServer(("127.0.0.1", 0), Handler)
    server.mode, server.content, server.requests = "good", CONTENT, []
    server.finished = threading.Event()
    server.handle_error = lambda *args: None
    monkeypatch.setattr(fetch, "_HOST", f"http://127.0.0.1:{server.server_port}")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    thread = threading.Thread(target=server.serve_forever, args=(0.01,))
    thread.start()
    yield server
    server.finished.set()
    server.shutdown()
    server.server_close()
    thread.join()


def test_downloads_once(server, tmp_path):
    for _ in range(2):
        path = fetch._cached(SOURCE, tmp_path / "new", True, 5)
    assert path.read_bytes() == CONTENT
    assert list(path.parent.iterdir()) == [path]
    assert server.requests == ["/owner/repo/commit/small.rda"]


def test_a_damaged_copy_is_replaced(server, tmp_path):
    (tmp_path / "small.rda").write_bytes(b"damaged")
    with pytest.raises(fetch.DownloadError, match="is damaged, and download=False"):
        fetch._cached(SOURCE, tmp_path, False, 5)
    assert not server.requests
    assert fetch._cached(SOURCE, tmp_path, True, 5).read_bytes() == CONTENT


@pytest.mark.parametrize(
    ("mode", "message"),
    [
        ("short", "SHA-256"),
        ("absent", "404"),
        ("silent", "timed out"),
        ("drip", "timed out"),
        ("hang up", "offline.*ORDMODELS_DATA"),
    ],
)
def test_a_failed_download_leaves_nothing(server, tmp_path, mode, message):
    server.mode = mode
    with pytest.raises(fetch.DownloadError, match=message):
        fetch._cached(SOURCE, tmp_path, True, 0.3 if message == "timed out" else 5)
    assert not list(tmp_path.iterdir())


def test_a_folder_that_cannot_be_made(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(fetch.DownloadError, match="Cannot write"):
        fetch._cached(SOURCE, tmp_path / "file" / "cache", True, 5)


@pytest.mark.parametrize("function", [fetch.fetch_confidence, fetch.fetch_retinopathy])
def test_other_content_is_refused(server, tmp_path, monkeypatch, function):
    pytest.importorskip("rdata")
    monkeypatch.setenv("ORDMODELS_DATA", str(tmp_path))
    with pytest.raises(fetch.DownloadError, match="SHA-256"):
        function()
    assert len(server.requests) == 1
    assert not list(tmp_path.iterdir())
    with pytest.raises(InputError, match="timeout"):
        function(timeout=0)


def test_real_files_through_the_server(server, tmp_path, retinopathy):
    server.content = (fetch._cache_folder(None) / "retinopathy.rda").read_bytes()
    pd.testing.assert_frame_equal(fetch.fetch_retinopathy(data_home=tmp_path), retinopathy)
    assert retinopathy.shape == (613, 5)
    assert len(server.requests) == 1


@pytest.mark.parametrize("scenario", [1, 2, 3, 4])
def test_simulator_follows_its_equation(scenario):
    d = simulate_locscale(100_000, scenario=scenario, random_state=0)
    b = (scenario % 2 == 0) * 0.8 * (d.x1 > 0) * (1 - 2 * (d.x3 == 0))
    g = (scenario > 2) * (d.x2 > 0) * (1 - 2 * d.x6.isin([1, 3]))
    for r, theta in enumerate([-0.25, -0.08, 0.08, 0.25], 1):
        error = (d.y <= r) - expit((theta + b) / np.exp(g))
        assert error.groupby([b, g]).mean().abs().max() < 0.02


def test_simulator_refuses_other_scenarios():
    with pytest.raises(InputError, match="scenario"):
        simulate_locscale(scenario=5)
