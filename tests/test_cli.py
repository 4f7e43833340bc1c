"""The command line."""

import pytest

from rsqp.__main__ import main
from rsqp.problems._find import find_problem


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


def test_a_figure_is_where_it_is_said_to_be(tmp_path, capsys):
    assert main(["solve", "ring", "--plot", str(tmp_path / "name")]) == 0
    assert f"Saved {tmp_path / 'name.png'}" in capsys.readouterr().out
    assert [path.name for path in tmp_path.iterdir()] == ["name.png"]


def test_the_time_limit(capsys):
    assert main(["solve", "ring", "--set", "max_time=inf"]) == 0
    with pytest.raises(SystemExit, match="2"):
        main(["bench", "--set", "max_time=5"])
    assert "flag of its own: --time-limit" in capsys.readouterr().err


def test_names_in_any_letter_case():
    typed = ("RING", "Breast_cancer", "hs6", "maratos", "MARATOS")
    found = [find_problem(name) for name in typed]
    assert [p.name for p in found] == ["ring", "breast_cancer", "hs6", "maratos", "MARATOS"]
    assert found[3].x0.tolist() != found[4].x0.tolist()


def test_verify(capsys):
    assert main(["verify", "HS6"]) == 0
    assert "Theorem 2" in capsys.readouterr().out
    assert main(["verify", "PRICE4NE", "--backend", "s2mpj"]) == 1


@pytest.mark.parametrize(
    "command, message",
    [
        ("solve HS600", "unknown CUTEst problem"),
        ("solve HS71 --backend s2mpj", "bounds"),
        ("solve sonr", "did you mean sonar"),
        ("solve ring HS71", "--method practical"),
        ("solve HS6 --plot .", "is a folder"),
        ("solve HS6 --plot runs.v2", "cannot write .v2"),
        ("bench --problems ring --out .", "is a folder"),
        ("solve HS6 --inner lu", "unknown inner solver"),
        ("solve HS6 --set beta=2", "beta must lie"),
        ("solve missing.txt", "neither a file"),
        ("bench --suite everything", "unknown suite"),
        ("bench --suite cutest --seeds 3", "drop --seeds"),
        ("bench --suite cutest --half tune", "has no halves"),
        ("bench --suite cutest --problems HS71", "unknown problem 'HS71'"),
        ("bench --suite steps --problems HS6", "select by inner or size"),
        ("bench --suite steps --where size=7", "unknown size '7'"),
        ("bench --suite steps --solvers rsqp", "unknown key 'solver'"),
        ("bench --problems HS6 --misses", "goes with --suite"),
    ],
)
def test_bad_input_gets_one_line(capsys, command, message):
    assert main(command.split()) == 2
    error = capsys.readouterr().err
    assert message in error and error.count("\n") == 1
