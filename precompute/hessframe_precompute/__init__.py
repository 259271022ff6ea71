"""The offline stage: enumerates frames and refinement maps, and writes their store."""
