"""Finding a data set: the seven of the paper's Table 1, one from scikit-learn, or a file."""

import os
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from rsqp.core.arrays import Array
from rsqp.core.validate import optional
from rsqp.problems._libsvm import read_libsvm

SITE = "https://www.csie.ntu.edu.tw/~cjlin/libsvmtools/datasets/binary/"
BUNDLED = "breast_cancer"
_MAX_BYTES = 100 * 2**20  # far above the largest of the seven


class Entry(NamedTuple):
    file: str
    shape: tuple[int, int]


TABLE_1 = {
    "a9a": Entry("a9a", (32_561, 123)),
    "ionosphere": Entry("ionosphere_scale", (351, 34)),
    "mushrooms": Entry("mushrooms", (8_124, 112)),
    "phishing": Entry("phishing", (11_055, 68)),
    "sonar": Entry("sonar_scale", (208, 60)),
    "splice": Entry("splice_scale", (1_000, 60)),
    "w8a": Entry("w8a", (49_749, 300)),
}
PAPER_DATASETS = tuple(TABLE_1)


def cache_folder(name: str) -> Path:
    """A subfolder of $RSQP_CACHE, or of the user's cache. It is not created here."""
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return Path(os.environ.get("RSQP_CACHE") or user_cache / "rsqp") / name


def _checked(path: Path, entry: Entry) -> tuple[Any, Array]:
    X, y = read_libsvm(path)
    if X.shape != entry.shape:
        raise ValueError(f"{path} has shape {X.shape}, but {entry.file} has {entry.shape}")
    return X, y


def _download(entry: Entry, target: Path) -> tuple[Any, Array]:
    """The file appears at `target` whole and checked, or not at all."""
    import http.client  # here, since these two take a fifth of rsqp's own import time
    import urllib.request

    url = SITE + entry.file
    remedy = f"Put a copy of {entry.file} in the folder that $RSQP_DATA names."
    if os.environ.get("RSQP_OFFLINE"):
        raise OSError(f"{entry.file} is not on this machine, and $RSQP_OFFLINE is set. {remedy}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=target.parent) as folder:
            part = Path(folder) / entry.file
            with urllib.request.urlopen(url, timeout=20) as response:
                part.write_bytes(response.read(_MAX_BYTES))
                if response.length:
                    raise ValueError(f"the last {response.length} bytes did not arrive")
            data = _checked(part, entry)
            part.replace(target)
    except (OSError, ValueError, http.client.HTTPException) as error:
        raise OSError(f"could not download {url}: {error}. {remedy}") from error
    return data


def _paper_set(entry: Entry) -> tuple[Any, Array]:
    if folder := os.environ.get("RSQP_DATA"):
        for suffix in ("", ".txt", ".bz2", ".gz", ".xz", ".zip"):
            if (path := Path(folder).expanduser() / (entry.file + suffix)).is_file():
                return _checked(path, entry)
    cached = cache_folder("libsvm") / entry.file
    try:
        return _checked(cached, entry)
    except (OSError, ValueError):  # absent or damaged
        return _download(entry, cached)


def _bundled() -> tuple[Any, Array]:
    """Wolberg, Street and Mangasarian's Wisconsin data, scaled to [-1, 1] as LIBSVM's sets are."""
    X, y = optional("sklearn.datasets", "bench").load_breast_cancer(return_X_y=True)
    return sp.csr_array(2 * (X - X.min(axis=0)) / np.ptp(X, axis=0) - 1), 2.0 * y - 1


def is_dataset(source: str) -> bool:
    return source.removesuffix("_scale") in TABLE_1 or source == BUNDLED


def spelled(source: str | os.PathLike[str]) -> str | os.PathLike[str]:
    """A data set's name in lower case, unless a file is so named."""
    if isinstance(source, str) and is_dataset(source.lower()) and not os.path.isfile(source):
        return source.lower()
    return source


def load_dataset(source: str | os.PathLike[str]) -> tuple[Any, Array]:
    """Features and ±1 labels. A string is a name if it can be, and otherwise a path."""
    if isinstance(source, str) and is_dataset(source):
        name = source.removesuffix("_scale")
        return _bundled() if name == BUNDLED else _paper_set(TABLE_1[name])
    path = Path(source).expanduser()
    if not path.is_file():
        names = ", ".join([*TABLE_1, BUNDLED])
        message = f"{str(source)!r} is neither a file nor a known data set ({names})"
        looks_like_name = isinstance(source, str) and source == path.stem
        raise ValueError(message) if looks_like_name else FileNotFoundError(message)
    return read_libsvm(path)
