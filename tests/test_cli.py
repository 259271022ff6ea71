import os
import subprocess
import sys

import pytest

import hessframe
from hessframe.cli import main
from hessframe.gallery import EXAMPLES
from hessframe.tables import load_tables


def printed_rows(capsys):
    return {line[:12].strip(): line[12:] for line in capsys.readouterr().out.splitlines()}


def test_version(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    assert capsys.readouterr().out == f"hessframe {hessframe.__version__}\n"


def test_help_lists_the_examples_even_where_only_ascii_can_be_printed():
    command = [sys.executable, "-m", "hessframe", "example", "--help"]
    output = subprocess.check_output(command, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert all(name in output.decode() for name in EXAMPLES)


def test_tables_info_and_verify(capsys):
    assert main(["tables", "info"]) == main(["tables", "verify"]) == 0
    output = capsys.readouterr().out
    assert load_tables().checksum in output
    assert ["8", "2017", "1249", "778"] in [line.split() for line in output.splitlines()]
    assert "OK" in output


@pytest.mark.parametrize(
    ("name", "method"),
    [
        ("monge-ampere", "adaptive"),
        # The monotone method is of first order at the boundary, and n=10 is coarse.
        pytest.param(
            "neumann", "monotone", marks=pytest.mark.filterwarnings("ignore:the error at")
        ),
    ],
)
def test_an_example_prints_the_figures_of_its_solve(name, method, capsys):
    assert main(["example", name, "--n", "10", "--method", method]) == 0
    rows, solution = printed_rows(capsys), EXAMPLES[name].solve(n=10, method=method)
    assert float(rows["max error"]) == pytest.approx(EXAMPLES[name].error(solution), rel=1e-3)
    assert float(rows["h"]) == pytest.approx(solution.h, rel=1e-5)
    assert int(rows["unknowns"]) == len(solution.values)
    assert ("c" in rows) == (solution.c is not None)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["tables", "verify", "nowhere.zarr"], "does not exist"),
        (["example", "heat"], "'monge-ampere'"),
        (["example", "monge-ampere", "--n", "-3"], "n must be"),
        (["example", "monge-ampere", "--method", "newton"], "method must be"),
    ],
)
def test_an_error_is_one_line_and_a_failing_status(arguments, words, capsys):
    assert main(arguments) == 1
    output, errors = capsys.readouterr()
    assert output == ""
    assert len(errors.splitlines()) == 1
    assert words in errors
