"""With an empty cache, a first call prints nothing but, on a terminal, that it is compiling."""

import io
import os
import subprocess
import sys
from contextlib import suppress

import pytest

from hessframe.machine.compiler import NOTICE
from hessframe.terminal import notify, progress_bar

# Sampled has three small kernels, of which only the first may give notice.
SMALL = "import hessframe as hf; hf.Sampled([[0, 1], [2, 3]], (0, 0), (1, 1))(0.5, 0.5)"
READER = "from hessframe.machine import compiler; compiler.keep_cache_as_it_is(); "
TRANSPORT = """
import numpy as np, hessframe as hf
from hessframe.optimal_transport.conservative.unfolding import _mark_folds
hf.transport(*1 + np.random.default_rng(0).random((2, 6, 6, 6)))
assert _mark_folds.stats.cache_misses
"""


def run(script, cache, output):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    command = [sys.executable, "-W", "error", "-c", script]
    return subprocess.run(command, env=environment, stdout=output, stderr=subprocess.STDOUT)


def on_terminal(script, cache):
    reader, terminal = pytest.importorskip("pty").openpty()
    status, text = run(script, cache, terminal).returncode, b""
    os.close(terminal)
    with suppress(OSError):  # Linux ends a terminal's output so
        while more := os.read(reader, 4096):
            text += more
    os.close(reader)
    assert status == 0, text
    # If colorama is installed, numba has it reset the colours at exit, which prints no text.
    return text.decode().replace("\x1b[0m", "").splitlines()


def test_a_first_transport_prints_nothing_into_a_pipe(tmp_path):
    done = run(TRANSPORT, tmp_path, subprocess.PIPE)
    assert (done.stdout.decode(), done.returncode) == ("", 0)


def test_a_terminal_is_told_once_by_the_process_that_fills_the_cache(tmp_path):
    assert on_terminal(READER + SMALL, tmp_path) == []
    assert on_terminal(SMALL, tmp_path) == [NOTICE]
    assert on_terminal(SMALL, tmp_path) == []


class Terminal(io.StringIO):
    def isatty(self):
        return True

    def screen(self):
        """Return the lines as they show, where a carriage return lets text overwrite a line."""
        lines = []
        for line in self.getvalue().split("\n"):
            shown = ""
            for part in line.split("\r"):
                shown = part + shown[len(part) :]
            lines.append(shown.rstrip())
        return lines


@pytest.mark.parametrize("delay", [0, 1000])
def test_a_notice_stands_clear_of_a_progress_bar(delay, monkeypatch):
    monkeypatch.setattr(sys, "stderr", Terminal())
    with progress_bar(None, desc="a long name " * 4, delay=delay, leave=False):
        notify("notice")
        notice, bar = sys.stderr.screen()
        assert notice == "notice" and ("a long name" in bar) == (delay == 0)
    assert sys.stderr.screen() == ["notice", ""]
