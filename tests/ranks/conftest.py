"""A test that takes `comm` runs on as many ranks as its parameter of that name says.

Eight ranks start once, and wait for tests. `make test-mpi` sets up what they need.
"""

import os
import pickle
import select
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest
from benchmarks.ranks import ENVIRONMENT

PATIENCE = 600  # seconds, which must cover the first compilation


def started(ranks, *arguments, **options):
    command = ["mpiexec", "-n", str(ranks), sys.executable, *map(str, arguments)]
    options |= {"stdout": subprocess.PIPE, "text": True, "start_new_session": True}
    return subprocess.Popen(command, env=ENVIRONMENT | os.environ, **options)


def stop(process):
    with suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGTERM)
    process.wait()


class Crew:
    process = None

    def run(self, test, arguments):
        if self.process is None or self.process.poll() is not None:
            self.process = started(8, Path(__file__).with_name("worker.py"), stdin=subprocess.PIPE)
        job = pickle.dumps((test.__code__.co_filename, test.__name__, arguments))
        print(job.hex(), file=self.process.stdin, flush=True)
        answered = select.select([self.process.stdout], [], [], PATIENCE)[0]
        if not answered or not (line := self.process.stdout.readline()):
            stop(self.process)
            pytest.fail("the ranks hung or died", pytrace=False)
        if failures := pickle.loads(bytes.fromhex(line)):
            pytest.fail(failures[0], pytrace=False)


CREW = Crew()


@pytest.hookimpl(tryfirst=True)
def pytest_pyfunc_call(pyfuncitem):
    test = pyfuncitem.obj
    names = test.__code__.co_varnames[: test.__code__.co_argcount]
    if "comm" not in names:
        return None
    CREW.run(test, {name: pyfuncitem.funcargs[name] for name in names})
    return True


def pytest_sessionfinish():
    if CREW.process is not None:
        with suppress(subprocess.TimeoutExpired, BrokenPipeError):
            CREW.process.communicate(timeout=10)  # at the end of their input the ranks leave
        stop(CREW.process)


@pytest.fixture
def comm():
    return 3


@pytest.fixture
def launch(tmp_path):
    """Run a program on ranks of its own. Give its exit status and all that it prints."""

    def run(ranks, program, *arguments):
        (tmp_path / "program.py").write_text(program)
        process = started(ranks, "program.py", *arguments, cwd=tmp_path, stderr=subprocess.STDOUT)
        try:
            output = process.communicate(timeout=PATIENCE)[0]
        finally:
            stop(process)
        return process.returncode, output

    return run
