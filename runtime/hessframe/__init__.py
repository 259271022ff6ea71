"""Monotone finite differences for fully nonlinear elliptic PDEs in three dimensions."""

__version__ = "0.1.0"
