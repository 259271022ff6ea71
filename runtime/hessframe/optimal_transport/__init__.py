"""Optimal transport between two densities, by Monge–Ampère with the transport condition."""

from hessframe.optimal_transport.transport import transport

__all__ = ["transport"]
