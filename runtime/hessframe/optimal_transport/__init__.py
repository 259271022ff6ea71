"""Optimal transport between two densities: by Newton's scheme, or by the conservative one."""

from hessframe.optimal_transport.transport import transport

__all__ = ["transport"]
