"""The inner iteration of Algorithm 2, which relaxes the chosen rows: by sweeps, or by multigrid."""
