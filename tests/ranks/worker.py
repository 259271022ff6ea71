"""The ranks' side of conftest.py: read a test, run it on the first few ranks, and report."""

import pickle
import runpy
import sys
import time
import traceback
import warnings
from functools import cache

from mpi4py import MPI

from hessframe.ranks.reductions import MpiReductions

WORLD = MPI.COMM_WORLD


def wait_for_all():
    """Without spinning, since the cores are few."""
    request = WORLD.Ibarrier()
    while not request.Test():
        time.sleep(0.02)


@cache
def first_ranks(count):
    return WORLD.Split(0 if WORLD.rank < count else MPI.UNDEFINED)


def failure_of(test, arguments):
    try:
        with warnings.catch_warnings(), MpiReductions(arguments["comm"]).together():
            warnings.simplefilter("ignore")
            test(**arguments)
    except BaseException as error:
        if any("raised on rank" in note for note in getattr(error, "__notes__", ())):
            return None
        frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
        seen = [f"{name} = {value!r:.200}" for name, value in frames[1].f_locals.items()]
        return "\n".join([f"On rank {WORLD.rank}:", traceback.format_exc(), *seen])
    return None


def main():
    reports, sys.stdout, module = sys.stdout, sys.stderr, cache(runpy.run_path)
    while True:
        line = None if WORLD.rank else sys.stdin.readline()
        wait_for_all()
        if not (line := WORLD.bcast(line)):
            return
        path, name, arguments = pickle.loads(bytes.fromhex(line))
        comm = arguments["comm"] = first_ranks(arguments["comm"])
        failure = None if comm == MPI.COMM_NULL else failure_of(module(path)[name], arguments)
        wait_for_all()
        if failures := WORLD.gather(failure):
            print(pickle.dumps([each for each in failures if each]).hex(), file=reports, flush=True)


main()
