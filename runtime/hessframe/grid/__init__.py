"""Where the unknowns lie: the lattice, its nodes in a domain, and the paper's point cloud."""
