"""Versioned, checksummed and atomically written zarr stores: tables, solutions and checkpoints."""

from hessframe.storage.destination import check_destination
from hessframe.storage.reading import Store, read_store
from hessframe.storage.writing import pack_store, write_store

__all__ = ["Store", "check_destination", "pack_store", "read_store", "write_store"]
