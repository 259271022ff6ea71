"""Solvers: they see rows and residuals, and nothing of the PDE."""
