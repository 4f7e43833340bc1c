"""A reader for LIBSVM files as people save them.

scikit-learn's reader is not used: it takes only numeric labels, and its errors name no line.
"""

import math
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from rsqp.core.arrays import Array
from rsqp.problems._text import decoded, unpacked

_MAX_INDEX = 2**63 - 2  # NumPy's limit; whether the variables fit in memory is the loader's affair


def _label(word: str) -> float | str:
    if ":" in word:
        raise ValueError(f"the line starts with {word!r}, not with a label")
    if "," in word or ";" in word:
        raise ValueError(f"{word[:40]!r} is no label; the format is 'label index:value ...'")
    try:
        number = float(word.replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        return word
    if not math.isfinite(number):
        raise ValueError(f"the label {word!r} is not finite")
    return number


def _features(words: list[str]) -> dict[int, float]:
    row: dict[int, float] = {}
    for word in words:
        key, _, text = word.partition(":")
        if key == "qid":
            continue
        try:
            index, value = int(key), float(text.replace("\N{MINUS SIGN}", "-"))
        except ValueError:
            raise ValueError(f"{word[:40]!r} is not index:value, as in 3:0.5") from None
        if not 0 <= index <= _MAX_INDEX:
            raise ValueError(f"{word!r} needs an index from 0 to {_MAX_INDEX:.0e}")
        if not math.isfinite(value) or "_" in word:
            raise ValueError(f"{word!r} needs plain digits and a finite value")
        if index in row:
            raise ValueError(f"feature {index} appears twice")
        row[index] = value
    return row


def read_libsvm(path: Path) -> tuple[Any, Array]:
    """Sparse features, and labels as -1 for the lesser and +1 for the greater of the two.

    Features are numbered from 1, or from 0 if the file has a feature 0.
    """
    labels: list[float | str] = []
    classes: list[float | str] = []
    starts, columns, values = [0], list[int](), list[float]()
    for number, line in enumerate(decoded(unpacked(path)).split("\n"), 1):
        words = line.partition("#")[0].split()
        if not words:
            continue
        try:
            label, row = _label(words[0]), _features(words[1:])
            if label not in classes:
                if len(classes) == 2:
                    raise ValueError(f"{words[0]!r} is a third label, after {classes}")
                classes.append(label)
        except ValueError as error:
            raise ValueError(f"{path}, line {number}: {error}") from None
        labels.append(label)
        columns += row
        values += row.values()
        starts.append(len(columns))
    if not columns:
        raise ValueError(f"{path} holds no features")
    if len(classes) != 2:
        raise ValueError(f"{path} needs two different labels, and has only {classes[0]!r}")
    positive = max(classes, key=lambda label: (isinstance(label, str), label))
    X = sp.csr_array((values, np.array(columns) - min(1, min(columns)), starts))
    X.sort_indices()
    return X, np.array([1.0 if label == positive else -1.0 for label in labels])
