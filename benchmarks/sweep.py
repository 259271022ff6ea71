"""`python -m benchmarks.sweep`: solve random problems with exact solutions, and tally them."""

import argparse
import os
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np

from benchmarks.trials import Trial, trial


def tally(trials: list[Trial]) -> str:
    solved = [each for each in trials if not each.failure]
    ratios = np.array([ratio for each in solved for ratio in each.estimate_ratios])
    rows = {
        "problems": len(trials),
        "failed": len(trials) - len(solved),
        "wrong without a warning": sum(each.silently_wrong for each in solved),
        "with a warning": sum(any(each.warned) for each in solved),
        "of order 1.5 or better": sum(each.converges for each in solved),
        "median order": f"{np.median([each.order for each in solved]):.2f}",
        "estimate within 0.5 to 4 times": f"{np.mean((ratios >= 0.5) & (ratios <= 4)):.1%}",
        "estimate under half": f"{np.mean(ratios < 0.5):.1%}",
        "least estimate, over the error": f"{ratios.min():.2f}",
    }
    return "\n".join(f"{name:32}{value}" for name, value in rows.items())


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.sweep", description=__doc__)
    parser.add_argument("--count", type=int, default=1000)
    parser.add_argument("--first", type=int, default=0, help="seed")
    parser.add_argument("--order", type=int, default=2)
    parser.add_argument("--rough", action="store_true", help="singular and degenerate problems")
    options = parser.parse_args()
    work = partial(trial, rough=options.rough, order=options.order)
    os.environ |= {"NUMBA_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}  # a core for each process
    trials = []
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for each in pool.map(work, range(options.first, options.first + options.count)):
            trials.append(each)
            if not each.is_clean(options.rough):
                print(each, flush=True)
    print(tally(trials))


if __name__ == "__main__":
    main()
