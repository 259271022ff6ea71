"""The offline stage of hessframe: enumerates frames and the maps between them, and stores them."""

from hessframe_precompute.building import build_tables, pack_tables

__all__ = ["build_tables", "pack_tables"]
