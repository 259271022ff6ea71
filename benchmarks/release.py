"""This checkout against an earlier release, each in a process of its own, timed in turns."""

import io
import json
import os
import subprocess
import sys
import tarfile
from pathlib import Path
from typing import Any, NamedTuple

ROOT = Path(__file__).parents[1]
RELEASE = "c537515"
# It reads a name of the gallery and the options of `solve`, and answers with a `Run`.
WORKER = """
import json, sys, time, warnings
import numpy as np
from hessframe.gallery import EXAMPLES
warnings.simplefilter("ignore")
for line in sys.stdin:
    name, options = json.loads(line)
    started = time.perf_counter()
    u = EXAMPLES[name].solve(**options, progress=False)
    seconds = time.perf_counter() - started
    print(json.dumps([seconds, EXAMPLES[name].error(u)]), flush=True)
"""


class Run(NamedTuple):
    seconds: float
    error: float


class Worker:
    """A process that solves examples on one thread, with the package in the folder `runtime`."""

    def __init__(self, runtime: Path) -> None:
        settings = {
            "PYTHONPATH": str(runtime),
            "NUMBA_NUM_THREADS": "1",
            "OPENBLAS_NUM_THREADS": "1",
        }
        self.process = subprocess.Popen(
            [sys.executable, "-c", WORKER],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env=os.environ | settings,
        )

    def run(self, name: str, **options: Any) -> Run:
        assert self.process.stdin is not None
        assert self.process.stdout is not None
        print(json.dumps([name, options]), file=self.process.stdin, flush=True)
        return Run(*json.loads(self.process.stdout.readline()))


def released_runtime() -> Path | None:
    """Return the release's source, taken from git into `build/`, or None without its history."""
    folder = ROOT / "build" / RELEASE
    if not folder.exists():
        archive = subprocess.run(
            ["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=False
        )
        if archive.returncode:
            return None
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extraction_filter = getattr(tarfile, "data_filter", None)
            files.extractall(folder)
    return folder / "runtime"


def against_release(
    released: Path, name: str, n: int, repeats: int, new: dict[str, Any], **options: Any
) -> tuple[Run, Run]:
    """Return the fastest run of each, ours first. Only ours is given the `new` options."""
    sides = (Worker(ROOT / "runtime"), options | new), (Worker(released), options)
    try:
        for worker, its in sides:
            worker.run(name, n=20, **its)  # to compile
        rounds = [[worker.run(name, n=n, **its) for worker, its in sides] for _ in range(repeats)]
    finally:
        for worker, _ in sides:
            worker.process.communicate()
    ours, theirs = map(min, zip(*rounds, strict=True))
    return ours, theirs
