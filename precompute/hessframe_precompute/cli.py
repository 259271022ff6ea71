"""The `hessframe-precompute` command."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from hessframe import __version__
from hessframe.tables import Tables
from hessframe.tables.schema import WIDTH_LIMIT
from hessframe.terminal import run_command
from hessframe_precompute.building import build_tables, pack_tables


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="hessframe-precompute", description="Build and pack hessframe's frame tables."
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(required=True, metavar="{build,pack}")

    build = commands.add_parser("build", help="enumerate the frames and maps, and store them")
    build.add_argument(
        "-K",
        "--max-width",
        type=int,
        default=8,
        metavar="K",
        help=f"the greatest stencil width, from 1 to {WIDTH_LIMIT} (default: 8)",
    )
    build.add_argument("-o", "--output", help="the folder to write (default: k<K>.zarr)")
    build.set_defaults(command=_build)

    pack = commands.add_parser("pack", help="copy a store into one zip file")
    pack.add_argument("path", help="the store's folder")
    pack.add_argument("-o", "--output", help="the zip file (default: the store's name, with .zip)")
    pack.set_defaults(command=_pack)
    return run_command(parser, arguments)


def _build(options: argparse.Namespace) -> None:
    _report(build_tables(options.max_width, options.output or f"k{options.max_width}.zarr"))


def _pack(options: argparse.Namespace) -> None:
    name = Path(options.path).resolve().name.removesuffix(".zarr")
    _report(pack_tables(options.path, options.output or f"{name}.zip"))


def _report(tables: Tables) -> None:
    width = tables.max_width
    print(
        f"{tables.path}: K={width}, {len(tables.directions(width))} directions, "
        f"{len(tables.frames(width))} frames, checksum {tables.checksum[:12]}"
    )
