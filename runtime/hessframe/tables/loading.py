"""Find the frame tables, and load them."""

import os
from functools import cache
from pathlib import Path

from hessframe.errors import TableError
from hessframe.storage import read_store
from hessframe.storage.files import as_path
from hessframe.tables.schema import KIND, VERSION
from hessframe.tables.tables import REMEDY, Tables

VARIABLE = "HESSFRAME_TABLES"
SHIPPED = "k8.zarr"


def load_tables(path: str | os.PathLike[str] | Tables | None = None) -> Tables:
    """Load frame tables, and verify them against their checksums.

    Args:
        path: A folder or a zip file. By default that which the environment variable
            HESSFRAME_TABLES names, or else the shipped one. Loaded tables pass through.

    Examples:
        >>> hf.load_tables().max_width
        8
    """
    if isinstance(path, Tables):
        return path
    if path is not None:
        return _load(as_path(path, "tables"), REMEDY)
    if named := os.environ.get(VARIABLE):
        try:
            return _load(as_path(named), REMEDY)
        except TableError as error:
            raise TableError(
                f"{error} ({VARIABLE} names this store; unset it to use the shipped tables.)"
            ) from None
    return _shipped()


def shipped_path() -> Path:
    """Return the shipped store's path: beside this file if installed, or else in data/frames."""
    here = Path(__file__).resolve().parent
    if here.parents[1].name == "runtime" and not (here / SHIPPED).exists():
        return here.parents[2] / "data" / "frames" / SHIPPED
    return here / SHIPPED


@cache
def _shipped() -> Tables:
    return _load(shipped_path(), "Reinstall hessframe, or in a clone `git restore data/frames`.")


def _load(path: Path, remedy: str) -> Tables:
    return Tables(read_store(path, KIND, VERSION, remedy), path)
