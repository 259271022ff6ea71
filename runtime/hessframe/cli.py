"""The `hessframe` command."""

import argparse
import os
import time
from collections.abc import Sequence

import numpy as np

from hessframe import __version__
from hessframe.checks import one_of
from hessframe.errors import InputError
from hessframe.gallery import EXAMPLES
from hessframe.tables import load_tables
from hessframe.tables.verification import verify_tables
from hessframe.terminal import run_command


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="hessframe", description="Solve fully nonlinear elliptic PDEs in 2D and 3D."
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(required=True, metavar="{example,transport,tables}")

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
    example.add_argument("--order", type=int, default=2, help="2 (the default) or 4")
    example.add_argument("--inner", help="for reference: gauss-seidel (the default) or multigrid")
    example.add_argument(
        "--tables", metavar="PATH", help="frame tables (default: HESSFRAME_TABLES, or the shipped)"
    )
    example.set_defaults(command=_example)

    move = commands.add_parser("transport", help="find the optimal map between two volumes")
    move.add_argument(
        "source", metavar="A", help="a picture, or a volume: NIfTI, TIFF, NRRD, DICOM, .npy, .zarr"
    )
    move.add_argument("target", metavar="B", help="likewise")
    move.add_argument(
        "-o",
        "--output",
        metavar="PATH",
        default=[],
        action="append",
        help="the plan as .zarr or .vti, or its displacement as .nii or .nii.gz; may be repeated",
    )
    move.add_argument("--inverse", metavar="PATH", help="the inverse displacement, as NIfTI")
    move.add_argument(
        "--halfway", metavar="PATH", help="the density halfway, as a picture or a volume"
    )
    move.add_argument("--clip", action="store_true", help="count negative and NaN samples as zero")
    move.add_argument(
        "-n", "--n", type=int, help="cells along the longest side (default: the voxels)"
    )
    move.add_argument("--method", help="conservative or adaptive (default: what suits)")
    move.add_argument("--checkpoint", metavar="PATH", help="a folder from which to resume")
    move.add_argument("--quiet", action="store_true", help="show no progress bar")
    move.set_defaults(command=_transport)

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
    chosen = ("n", "method", "order", "inner", "tables")
    solution = example.solve(**{name: getattr(options, name) for name in chosen})
    seconds = time.perf_counter() - start

    rows = {
        "example": f"{options.name}: {example.summary}",
        "method": options.method,
        "n": options.n,
        "h": f"{solution.h:.6g}",
        "unknowns": len(solution.values),
        "max error": f"{example.error(solution):.3e}",
        "estimated": f"{solution.error:.3e}",
    }
    if solution.c is not None:
        exact = "" if example.c is None else f" (exact: {example.c:.6f})"
        rows["c"] = f"{solution.c:.6f}{exact}"
    _print_rows(rows | {"iterations": solution.iterations, "seconds": f"{seconds:.2f}"})


def _transport(options: argparse.Namespace) -> None:
    from hessframe.fields.files import checked_volume_ending
    from hessframe.io.saving import checked_ending
    from hessframe.optimal_transport import transport

    outputs = [(path, False) for path in options.output]
    outputs += [] if options.inverse is None else [(options.inverse, True)]
    halfway = [] if options.halfway is None else [options.halfway]
    if not outputs and not halfway:
        raise InputError("name something to write, with --output, --inverse or --halfway")
    for path, inverse in outputs:
        checked_ending(path, True, inverse)
    for path in halfway:
        checked_volume_ending(path)
    taken = {
        os.path.realpath(path): "is one of the two volumes"
        for path in (options.source, options.target)
    }
    for path in [*(path for path, _ in outputs), *halfway]:
        if cause := taken.get(os.path.realpath(path)):
            raise InputError(f"{path} {cause}, so nothing was written")
        taken[os.path.realpath(path)] = "is named for two outputs"
    chosen = {name: getattr(options, name) for name in ("n", "method", "checkpoint", "clip")}
    plan = transport(options.source, options.target, progress=not options.quiet, **chosen)
    for path, inverse in outputs:
        plan.save(path, inverse=inverse)
    for path in halfway:
        plan.density(0.5).save(path)
    _print_rows({"distance": f"{plan.cost**0.5:.6g}", **plan._summary()})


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
