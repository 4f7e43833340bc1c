"""Tables of format 1, as rsqp wrote them and as other programs save them again."""

import csv
import io
import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from pandas.testing import assert_frame_equal

from rsqp.bench import read, run

STORED = Path(__file__).parent / "data/format_1.csv"
TEXT = STORED.read_text()


def resaved(delimiter=",", cell=str, **style):
    """As a spreadsheet does it: every line is cut into cells, padded and quoted."""
    rows = list(csv.reader(TEXT.splitlines()))
    rows[4:] = [list(map(cell, row)) for row in rows[4:]]
    writer = csv.writer(text := io.StringIO(), delimiter=delimiter, **style)
    writer.writerows(row + [""] * (26 - len(row)) for row in [*rows, []])
    return text.getvalue()


def test_a_stored_table_opens_whole():
    table = read(STORED)
    assert table.attrs["format"] == 1 and table.attrs["settings"]["tol"] == 1e-4
    assert table.shape == (4, 24) and table.nit.tolist() == [9, 9, 10, 10]


@pytest.mark.parametrize(
    "data",
    [
        TEXT.encode(),
        TEXT.rstrip("\n").encode(),
        TEXT.replace("problem,method", "Problem,Method").encode(),
        TEXT.replace("\n", "\r").encode(),
        resaved(cell=lambda text: text.replace("True", "TRUE")).encode("utf-8-sig"),
        resaved(quoting=csv.QUOTE_ALL).encode(),
        resaved("\t").encode("utf-16"),
        resaved(";", lambda text: text.replace(".", ",")).encode(),
        resaved(cell=lambda text: re.sub(r"^(\d+)$", r" \1.00 ", text)).encode(),
    ],
    ids=lambda data: "file",
)
def test_a_table_saved_again_opens_and_resumes(tmp_path, data):
    (out := tmp_path / "runs.csv").write_bytes(data)
    assert_frame_equal(read(out), read(STORED), check_exact=True)
    assert read(out).attrs == read(STORED).attrs
    with ThreadPoolExecutor(1) as executor:
        options = {"backend": "s2mpj", "executor": executor, "progress": False}
        assert len(run(["HS6", "HS7", "ring"], inners="gmres", out=out, **options)) == 5
    *header, columns = TEXT.splitlines()[:4]
    rows = [f"{row},,," for row in TEXT.splitlines()[4:]]  # their operations are unknown
    widened = [*header, f"{columns},flops,test_flops,outer_flops", *rows]
    assert out.read_text().splitlines()[:-1] == widened


def test_another_code_page_is_noticed(tmp_path):
    (out := tmp_path / "runs.csv").write_text(TEXT.replace("HS7", "caf\xe9"), "cp1252")
    with pytest.warns(UserWarning, match="not UTF-8"):
        assert len(read(out)) == 4


@pytest.mark.parametrize("cut", [2, 4, 60])
def test_a_torn_row_is_left_out_with_a_warning(tmp_path, cut):
    (out := tmp_path / "runs.csv").write_text(TEXT[:-cut])
    with pytest.warns(UserWarning, match="line 8 is cut short"):
        assert len(read(out)) == 3


@pytest.mark.parametrize(
    "old, new, message",
    [
        ("True", "WAHR", "line 5: success is 'WAHR'"),
        ("393896", '"393,896"', "line 6: inner_steps is '393,896'"),
        ("393896", "393.000", "line 6: inner_steps is '393.000'"),
        ("0.0379", "4%", "line 8: seconds is '4%'"),
        ("HS7,algorithm1,gmres,0", "Total,,,", "line 7: method is empty"),
        ("problem,", "My runs\nproblem,", "line 4: expected the names of the columns"),
        ('"tol"', "tol", "damaged header, line 2"),
    ],
)
def test_what_cannot_be_trusted_is_named(tmp_path, old, new, message):
    (out := tmp_path / "runs.csv").write_text(TEXT.replace(old, new))
    with pytest.raises(ValueError, match=message):
        read(out)
