"""Start petsc4py with the program's own options, unless the user has. The other modules need it."""

import sys
from typing import Any

from hessframe.errors import InputError
from hessframe.extras import require_extra

PREFIX = "hessframe_"


def start(comm: Any) -> None:
    mpi = require_extra("mpi4py.MPI", "mpi")
    if not isinstance(comm, mpi.Intracomm) or comm == mpi.COMM_NULL:
        raise InputError(f"comm must be a communicator such as MPI.COMM_WORLD, not {comm!r:.60}")
    ready = comm.allreduce(started := "petsc4py.PETSc" in sys.modules)
    if not started:
        # PETSc waits for all of its world, so that is every rank only if all are about to start it.
        world = mpi.COMM_WORLD if comm.size - ready == mpi.COMM_WORLD.size else mpi.COMM_SELF
        require_extra("petsc4py", "mpi").init(sys.argv, comm=world)
