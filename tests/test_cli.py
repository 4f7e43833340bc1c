"""The command line."""

import pytest

from rsqp.__main__ import main


def test_solve(capsys):
    assert main(["solve", "HS6", "--inner", "gaussian", "--set", "nu=2"]) == 0
    assert "CONVERGED" in capsys.readouterr().out
    assert main(["solve", "HS6", "--max-iter", "1"]) == 1
    assert "MAX_ITER" in capsys.readouterr().out


def test_a_table_and_a_figure(tmp_path, capsys):
    figure = tmp_path / "new" / "figure.png"
    assert main(["solve", "HS6", "ring", "--inner", "gmres", "direct", "--plot", str(figure)]) == 0
    assert capsys.readouterr().out.count("CONVERGED") == 4
    assert figure.read_bytes().startswith(b"\x89PNG")


def test_verify(capsys):
    assert main(["verify", "HS6"]) == 0
    assert "Theorem 2" in capsys.readouterr().out
    assert main(["verify", "PRICE4NE", "--backend", "s2mpj"]) == 1


@pytest.mark.parametrize(
    "command, message",
    [
        ("solve HS600", "unknown CUTEst problem"),
        ("solve HS71 --backend s2mpj", "bounds"),
        ("solve HS6 --inner lu", "unknown inner solver"),
        ("solve HS6 --set beta=2", "beta must lie"),
        ("solve missing.txt", "neither a file"),
        ("bench --suite everything", "unknown suite"),
        ("bench --suite cutest --seeds 3", "drop --seeds"),
    ],
)
def test_bad_input_gets_one_line(capsys, command, message):
    assert main(command.split()) == 2
    error = capsys.readouterr().err
    assert message in error and error.count("\n") == 1
