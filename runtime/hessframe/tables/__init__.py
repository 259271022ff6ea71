"""The directions E_k, the frames V_k and the maps between widths, read from a store."""

from hessframe.tables.loading import load_tables
from hessframe.tables.schema import ORDERINGS
from hessframe.tables.tables import Tables

__all__ = ["ORDERINGS", "Tables", "load_tables"]
