"""petsc4py, started with the program's own options unless the user has started it."""

import sys
from typing import Any

from hessframe.extras import require_extra

PREFIX = "hessframe_"

if "petsc4py.PETSc" not in sys.modules:
    require_extra("petsc4py", "mpi").init(sys.argv)
PETSc: Any = require_extra("petsc4py.PETSc", "mpi")
