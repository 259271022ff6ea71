"""One solve on several MPI ranks. Start with `backend`. Only a call with `comm` imports the rest.

Each rank runs the ordinary scheme on a slab of planes across x, and on a halo either side.
It owns the unknowns of its slab. The others are copies, and their rows are not used.
"""
