"""Smooth Monge–Ampère: against agd, on two threads, phase by phase, and in a new process."""

import os
import subprocess
import sys
import tempfile
from functools import partial

from benchmarks import agd_peer
from benchmarks.timing import fastest, in_turns, on_one_and_two_threads
from hessframe.gallery import EXAMPLES

SMOOTH = EXAMPLES["smooth"]


def run() -> None:
    SMOOTH.solve(32)
    seconds, solution = fastest(lambda: SMOOTH.solve(64), 7)
    print(f"hessframe, n=64: {seconds:.3f} s, error {SMOOTH.error(solution):.2e}")
    print(
        "  phases:", ", ".join(f"{name} {1e3 * t:.0f} ms" for name, t in solution.timings.items())
    )

    # The peer stops once its steps fall below the grid's error, as this tolerance does.
    loose, rough = fastest(lambda: SMOOTH.solve(64, tol=1e-4), 7)
    print(f"hessframe, n=64, tol=1e-4: {loose:.3f} s, error {SMOOTH.error(rough):.2e}")

    for direct, name in ((False, "BiCGSTAB"), (True, "its direct solver")):
        peer, _ = fastest(lambda direct=direct: agd_peer.solve(SMOOTH, 32, direct), 1)
        print(f"agd with {name}, n=32: {peer:.2f} s")
    for nested, name in ((False, "from zero"), (True, "from a coarser grid")):
        peer, (_, error) = fastest(
            lambda nested=nested: agd_peer.solve(SMOOTH, 64, nested=nested), 1 + 2 * nested
        )
        print(f"agd with BiCGSTAB {name}, n=64: {peer:.2f} s, error {error:.2e}")
        print(
            f"  {peer / seconds:.0f} times hessframe's, or {peer / loose:.0f} times with tol=1e-4"
        )

    for n, repeats in ((64, 15), (128, 5)):
        one, two = on_one_and_two_threads(lambda n=n: SMOOTH.solve(n), repeats)
        print(f"second thread, n={n}: {one:.3f} s over {two:.3f} s = {one / two:.2f}")

    with tempfile.TemporaryDirectory() as cache:
        command = [sys.executable, "-m", "hessframe", "example", "smooth", "--n", "16"]
        environment = os.environ | {"NUMBA_CACHE_DIR": cache, "PYTHONPYCACHEPREFIX": cache}
        environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
        start = partial(subprocess.run, env=environment, check=True, capture_output=True)
        print(f"first solve, compiling, n=16: {fastest(lambda: start(command), 1)[0]:.1f} s")
        imports = [sys.executable, "-c", "import numba, scipy.sparse, zarr"]
        later, bare = in_turns([partial(start, command), partial(start, imports)], 5)
        print(f"later process: {later:.2f} s, {later / bare:.2f} times importing the libraries")
