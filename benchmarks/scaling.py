"""Smooth Monge–Ampère from n=32 to n=256: time, steps and memory, each n in its own process."""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

from benchmarks.timing import fastest, peak_memory
from hessframe.gallery import EXAMPLES


def measure(n: int) -> tuple[float, str]:
    smooth = EXAMPLES["smooth"]
    smooth.solve(16)
    before = peak_memory()
    seconds, solution = fastest(lambda: smooth.solve(n), 1)
    memory = (peak_memory() - before) / solution.nodes
    if n <= 128:
        seconds = fastest(lambda: smooth.solve(n), 5)[0]
    cycles = " + ".join(str(step["cycles"]) for step in solution.history)
    return seconds, (
        f"n={n}: {solution.nodes:,} unknowns, error {smooth.error(solution):.2e}, {seconds:.3f} s, "
        f"cycles {cycles}, {memory:.0f} bytes a node"
    )


def run() -> None:
    before = None
    for n in (32, 64, 128, 256):
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            seconds, line = pool.submit(measure, n).result()
        print(line + (f", {seconds / before:.1f} times n={n // 2}" if before else ""), flush=True)
        before = seconds
