"""Speed, memory and convergence studies. Each figure is a ratio to a baseline from the same run."""
