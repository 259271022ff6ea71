"""The `hessframe` command."""

import argparse
import time
from collections.abc import Sequence

import numpy as np

from hessframe import __version__
from hessframe.checks import one_of
from hessframe.gallery import EXAMPLES
from hessframe.tables import load_tables
from hessframe.tables.verification import verify_tables
from hessframe.terminal import run_command


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="hessframe", description="Solve fully nonlinear elliptic PDEs in three dimensions."
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(required=True, metavar="{example,tables}")

    listing = "".join(f"\n  {name:19}{example.summary}" for name, example in EXAMPLES.items())
    example = commands.add_parser(
        "example",
        help="solve a problem with a known solution, and print the error",
        epilog=f"examples:{listing}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    example.add_argument("name", metavar="NAME", help="one of the examples below")
    example.add_argument(
        "-n", "--n", type=int, default=32, help="cells along the longest side (default: 32)"
    )
    example.add_argument(
        "--method", default="adaptive", help="adaptive (the default), monotone or reference"
    )
    example.set_defaults(command=_example)

    tables = commands.add_parser("tables", help="describe or verify frame tables")
    actions = tables.add_subparsers(required=True, metavar="{info,verify}")
    for name, command, summary in (
        ("info", _info, "print the format, the checksum and the counts at each width"),
        ("verify", _verify, "check every checksum, and the geometry of the frames and maps"),
    ):
        action = actions.add_parser(name, help=summary)
        action.add_argument(
            "path",
            nargs="?",
            help="a folder or a zip file (default: HESSFRAME_TABLES, or the shipped tables)",
        )
        action.set_defaults(command=command)
    return run_command(parser, arguments)


def _example(options: argparse.Namespace) -> None:
    example = EXAMPLES[one_of(options.name, "NAME", EXAMPLES)]
    start = time.perf_counter()
    solution = example.solve(n=options.n, method=options.method)
    seconds = time.perf_counter() - start

    rows = {
        "example": f"{options.name}: {example.summary}",
        "method": options.method,
        "n": options.n,
        "h": f"{solution.h:.6g}",
        "unknowns": len(solution.values),
        "max error": f"{example.error(solution):.3e}",
    }
    if solution.c is not None:
        exact = "" if example.c is None else f" (exact: {example.c:.6f})"
        rows["c"] = f"{solution.c:.6f}{exact}"
    _print_rows(rows | {"iterations": solution.iterations, "seconds": f"{seconds:.2f}"})


def _info(options: argparse.Namespace) -> None:
    tables = load_tables(options.path)
    _print_rows(
        {
            "path": tables.path,
            "format": f"version {tables.version}",
            "max width": f"K={tables.max_width}",
            "checksum": tables.checksum,
        }
    )
    print(f"\n{'k':>3}{'directions':>12}{'in a frame':>12}{'frames':>8}")
    for k in range(1, tables.max_width + 1):
        frames = tables.frame_indices(k)
        print(f"{k:3}{len(tables.directions(k)):12}{len(np.unique(frames)):12}{len(frames):8}")


def _verify(options: argparse.Namespace) -> None:
    tables = load_tables(options.path)
    verify_tables(tables)
    print(f"{tables.path}: OK (K={tables.max_width}, checksum {tables.checksum[:12]})")


def _print_rows(rows: dict[str, object]) -> None:
    for label, value in rows.items():
        print(f"{label:12}{value}")
