"""Logistic regression: the problem, the file reader and the download."""

import bz2
import gzip
import http.server
import io
import lzma
import threading
import zipfile

import numpy as np
import pytest

import rsqp
from rsqp.problems import PAPER_DATASETS, _datasets, load_logistic
from rsqp.problems._libsvm import read_libsvm

TEXT = "+1 1:0.5 3:2\n-1 2:-1e-1\n+1\n"
X, Y = [[0.5, 0, 2], [0, -0.1, 0], [0, 0, 0]], [1, -1, 1]


def zipped(data):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("data.txt", data)
    return buffer.getvalue()


@pytest.mark.parametrize(
    "data",
    [TEXT.encode(encoding) for encoding in ("ascii", "utf-8-sig", "utf-16", "utf-32")]
    + [pack(TEXT.encode()) for pack in (gzip.compress, bz2.compress, lzma.compress, zipped)]
    + [TEXT.replace("\n", end).encode() for end in ("\r\n", "\r", " \n\n", " # caf\xe9\n")]
    + [
        TEXT.replace("+1", a).replace("-1 ", b + " ").encode()
        for a, b in ["21", "10", ("spam", "ham")]
    ]
    + [("# caf\xe9\n" + TEXT).encode("cp1252"), TEXT.replace(" ", "\t").rstrip().encode()]
    + [b"1.0 qid:4 3:2 1:.5\n-1 2:-0.1\n+1\n", b"1 0:0.5 2:2\n-1 1:-0.1\n1\n"],
    ids=lambda data: "file",  # archives hold the time, and every worker must collect the same ids
)
def test_files_as_people_save_them(tmp_path, data):
    (tmp_path / "data").write_bytes(data)
    features, labels = read_libsvm(tmp_path / "data")
    assert features.toarray().tolist() == X and labels.tolist() == Y


@pytest.mark.parametrize(
    "line, message",
    [
        ("1 2:abc", "'2:abc' is not index:value"),
        ("1 2:0,5", "'2:0,5' is not index:value"),
        ("1 0.5 0.7", "'0.5' is not index:value"),
        ("1 -2:1", "needs an index"),
        (f"1 {10**19}:1", "needs an index"),
        ("1 2:nan", "finite value"),
        ("1 2:1 2:3", "feature 2 appears twice"),
        ("2:1 3:1", "not with a label"),
        ("1,0.5,0.7", "is no label"),
        ("7 1:1", "'7' is a third label"),
    ],
)
def test_a_malformed_line_is_named(tmp_path, line, message):
    (tmp_path / "data").write_text(f"# header\n\n{TEXT}{line}\n")
    with pytest.raises(ValueError, match=f"line 6: .*{message}"):
        load_logistic(tmp_path / "data")


@pytest.mark.parametrize(
    "data, message",
    [
        (b"", "no features"),
        (b"1 1:1\n1 2:1\n", "two different labels"),
        (gzip.compress(TEXT.encode(), mtime=0)[:-9], "cannot be decompressed"),
        (TEXT.encode(), "infeasible.*3 features"),
        (b"1 1:1\n-1 12:1\n", "infeasible: the shortest solution"),
    ],
)
def test_unusable_files(tmp_path, data, message):
    (tmp_path / "data").write_bytes(data)
    with pytest.raises(ValueError, match=message):
        load_logistic(str(tmp_path / "data"))


def test_what_would_not_fit_is_refused_first(tmp_path, monkeypatch):
    monkeypatch.setattr("rsqp.core.memory.free_bytes", lambda: 1e8)
    (tmp_path / "wide").write_text("1 1:1\n-1 9999999:1\n")
    with pytest.raises(ValueError, match="9,999,999 variables, needs .* GB"):
        load_logistic(tmp_path / "wide")
    (tmp_path / "long").write_bytes(gzip.compress(b"\n" * 2**26, 1))
    with pytest.raises(ValueError, match="at least .* MB of text"):
        load_logistic(tmp_path / "long")


def test_a_large_index_is_limited_by_memory_alone(tmp_path, monkeypatch):
    monkeypatch.setattr("rsqp.core.memory.free_bytes", lambda: 1e11)
    (path := tmp_path / "wide").write_text("1 1:1\n-1 30000001:1\n")
    assert load_logistic(path, m=0).n == 30_000_001
    path.write_text(f"1 1:1\n-1 {10**18}:1\n")
    with pytest.raises(ValueError, match="largest index makes 1,000,.* variables, needs .* GB"):
        load_logistic(path)


def test_unknown_sources(tmp_path):
    with pytest.raises(ValueError, match="'a9b' is neither.*a9a"):
        load_logistic("a9b")
    with pytest.raises(FileNotFoundError, match="nope.txt"):
        load_logistic(tmp_path / "nope.txt")


def test_the_problem():
    p = load_logistic("breast_cancer")
    assert (p.n, p.m) == (30, 11) and p.f(np.zeros(30)) == pytest.approx(np.log(2))
    assert rsqp.lemmas.derivatives(p).verdict == "holds"
    with np.errstate(over="raise"):
        far = 1e6 * p.x0
        assert np.isfinite(np.r_[p.f(far), p.grad(-far), p.hess(far, p.lam0).ravel()]).all()
    assert not np.array_equal(p.c(p.x0), load_logistic("breast_cancer", rng=1).c(p.x0))


@pytest.mark.parametrize("name", PAPER_DATASETS)
def test_the_papers_sets(name):
    try:
        p = load_logistic(name)
    except OSError:
        pytest.skip(f"{name} is not in $RSQP_DATA or the cache")
    assert rsqp.solve(p, inner="gmres").nit in range(8, 11)


@pytest.fixture
def site(tmp_path, monkeypatch):
    """A loopback stand-in for the LIBSVM site, with TEXT as its sonar set."""

    class Handler(http.server.BaseHTTPRequestHandler):
        body, missing, code, requests = TEXT.encode(), 0, 200, []

        def do_GET(self):
            self.requests.append(self.path)
            self.send_response(self.code)
            self.send_header("Content-Length", len(self.body) + self.missing)
            self.end_headers()
            self.wfile.write(self.body)

        def log_message(self, *arguments):
            pass

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setattr(_datasets, "SITE", f"http://127.0.0.1:{server.server_port}/")
        monkeypatch.setitem(_datasets.TABLE_1, "sonar", _datasets.Entry("sonar_scale", (3, 3)))
        monkeypatch.setenv("RSQP_CACHE", str(tmp_path))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.delenv("RSQP_OFFLINE")
        monkeypatch.delenv("RSQP_DATA", raising=False)
        yield Handler
        server.shutdown()


def test_a_download_is_cached_and_a_damaged_cache_replaced(site, tmp_path):
    for _ in range(2):
        assert _datasets.load_dataset("sonar")[1].tolist() == Y
    assert site.requests == ["/sonar_scale"]
    (tmp_path / "libsvm/sonar_scale").write_text("+1 1:")
    assert _datasets.load_dataset("sonar_scale")[1].tolist() == Y and len(site.requests) == 2


def test_rsqp_data_comes_first(site, tmp_path, monkeypatch):
    (tmp_path / "sonar_scale.bz2").write_bytes(bz2.compress(TEXT.replace("0.5", "9").encode()))
    monkeypatch.setenv("RSQP_DATA", str(tmp_path))
    assert _datasets.load_dataset("sonar")[0][0, 0] == 9 and not site.requests


@pytest.mark.parametrize(
    "fault, value",
    [("code", 404), ("missing", 5), ("body", b"<html>"), ("body", b"1 1:1\n0 3:1\n")],
)
def test_a_bad_download_leaves_nothing(site, tmp_path, fault, value):
    setattr(site, fault, value)
    with pytest.raises(OSError, match="could not download.*RSQP_DATA"):
        load_logistic("sonar")
    assert not list((tmp_path / "libsvm").iterdir())
