"""The paper's six examples, and a rotated anisotropic one, on a series of grids.

It prints errors, eigenvalues, times and fitted orders, draws them in docs/images, and rewrites the
tables of docs/reference-method.md. `make convergence` builds the frames that it needs, and runs it.
"""

import argparse
import os
import platform
import re
import sys
import time
import warnings
from collections.abc import Iterable
from math import isqrt
from pathlib import Path
from typing import NamedTuple

import numba
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import hessframe as hf
from hessframe.gallery import EXAMPLES, PAPER
from hessframe.tables import Tables

DOCS = Path(__file__).resolve().parents[1] / "docs"
GRIDS = (8, 12, 16, 20, 24, 32, 48, 64, 96, 128)  # even, so that the cone has its tip on a node
COLOURS = {"reference": "tab:red", "monotone": "tab:green", "adaptive": "tab:blue"}
SWEPT = 64  # on finer grids the reference method takes inner="multigrid"
# The order of the error that the paper reports for each example.
CLAIMS = dict.fromkeys(PAPER, "over ½") | {
    "convex-envelope": "about ½",
    "neumann": "about ½",
    "lagrangian": "just over ½",
}
NO_ERROR = 1e-7  # the method is exact for this solution, and an order would fit the tolerance


class Run(NamedTuple):
    n: int
    error: float
    c: float | None
    seconds: float


Study = dict[str, list[Run]]  # by method


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--largest", type=int, default=128, metavar="N", help="the finest grid")
    parser.add_argument("--tables", type=Path, help="frames of width ⌊√N⌋ at least")
    parser.add_argument("--docs", type=Path, default=DOCS, help="the manual's folder")
    options = parser.parse_args()
    if options.largest < 16:
        parser.error("--largest must be at least 16")
    tables = hf.load_tables(options.tables)
    if tables.max_width < (width := isqrt(options.largest)):
        parser.error(f"--largest {options.largest} needs --tables from `make frames K={width}`")
    grids = [*(n for n in GRIDS if n < options.largest), options.largest]

    warnings.simplefilter("ignore", hf.AccuracyWarning)  # the errors are measured here
    paper = {name: study(name, ("reference", "adaptive"), grids, tables) for name in PAPER}
    smooth = {"smooth": study("smooth", COLOURS, [n for n in grids if n <= SWEPT], tables)}
    (options.docs / "images").mkdir(parents=True, exist_ok=True)
    for section, studies in (("convergence", paper), ("stalling", smooth)):
        text = f"{table(studies)}\n\n{provenance()}"
        print(f"\n{text}")
        draw(studies, options.docs / "images" / f"{section}.png")
        rewrite(options.docs / "reference-method.md", section, text)


def study(name: str, methods: Iterable[str], grids: list[int], tables: Tables) -> Study:
    example, found = EXAMPLES[name], Study()
    for method in methods:
        example.solve(16, method=method, inner="multigrid")  # compilation is not counted
        found[method] = []
        for n in grids:
            started = time.perf_counter()
            solution = example.solve(
                n, method=method, tables=tables, inner="multigrid" if n > SWEPT else None
            )
            seconds = time.perf_counter() - started
            run = Run(n, example.error(solution), solution.c, seconds)
            figures = f"{run.error:.2e}, estimated {solution.error:.2e}, in {seconds:.2f} s"
            print(f"{name}, {method}, n={n}: {figures}", file=sys.stderr)
            found[method].append(run)
    return found


def fitted_order(runs: list[Run]) -> str:
    """The slope of log error against log h, by least squares."""
    errors = np.array([run.error for run in runs])
    if errors.min() < NO_ERROR:
        return "–"
    return f"{-np.polyfit(np.log([run.n for run in runs]), np.log(errors), 1)[0]:.2f}"


def table(studies: dict[str, Study]) -> str:
    grids = [run.n for run in next(iter(studies.values()))["reference"]]
    head = [
        "example",
        "method",
        *(f"n={n}" for n in grids),
        "order",
        "the paper's",
        f"seconds, n={grids[-1]}",
    ]
    rows = [head, ["---"] * 2 + ["--:"] * (len(head) - 2)]
    for name, methods in studies.items():
        label = name
        for method, runs in methods.items():
            errors, claim = (f"{run.error:.1e}" for run in runs), CLAIMS.get(label, "")
            rows.append(
                [label, method, *errors, fitted_order(runs), claim, f"{runs[-1].seconds:.1f}"]
            )
            if EXAMPLES[name].c is not None:
                label = f"c, exactly {EXAMPLES[name].c:.4f}"
                rows.append(["", label, *(f"{run.c:.4f}" for run in runs), "", "", ""])
            label = ""
    if not CLAIMS.keys() & studies.keys():
        rows = [row[:-2] + row[-1:] for row in rows]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def provenance() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    processor = model[1] if model else platform.processor() or platform.machine()
    return (
        "From `make convergence`, on "
        f"{numba.get_num_threads()} of {os.cpu_count()} cores ({processor})."
    )


def draw(studies: dict[str, Study], path: Path) -> None:
    columns = min(len(studies), 3)
    rows = len(studies) // columns
    figure = Figure((1.4 + 3.4 * columns, 0.4 + 3.2 * rows), layout="constrained")
    panels = figure.subplots(rows, columns, squeeze=False)
    for axes, (name, methods) in zip(panels.flat, studies.items(), strict=True):
        draw_study(axes, methods)
        axes.set_title(name)
    figure.supylabel("maximum error", fontsize="medium")
    figure.savefig(path, dpi=100)


def draw_study(axes: Axes, methods: Study) -> None:
    for method, runs in methods.items():
        n, errors = np.array([(run.n, run.error) for run in runs]).T
        if errors.max() < NO_ERROR:
            axes.plot([], [], " ", label=f"{method}: below {NO_ERROR:g}")
            continue
        label = f"{method}: order {fitted_order(runs)}"
        axes.loglog(n, errors, "o-", color=COLOURS[method], label=label)
        if method == "reference":
            axes.loglog(n, errors[0] * np.sqrt(n[0] / n), ":", color="grey", label="√h")
    axes.set_xticks(n, labels=[f"{size:.0f}" if size != 20 else "" for size in n])
    axes.set_xticks([], minor=True)
    axes.set_xlabel("n")
    axes.legend(fontsize="small")


def rewrite(page: Path, section: str, text: str) -> None:
    """Put `text` between the page's two markers for `section`."""
    if page.exists():
        opening, closing = f"<!-- {section} -->", f"<!-- end of {section} -->"
        before, rest = page.read_text(encoding="utf-8").split(opening)
        after = rest.split(closing)[1]
        page.write_text(f"{before}{opening}\n{text}\n{closing}{after}", encoding="utf-8")


if __name__ == "__main__":
    main()
