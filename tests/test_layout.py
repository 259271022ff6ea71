"""Imports run one way, and the runtime starts without the offline stage or any slow import."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import hessframe


def imported_modules(source):
    for node in ast.walk(ast.parse(source.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module or ""


# From the ground up. A module may import only those before it, and its own folder.
LAYERS = """arrays lazy errors checks extras snapshot terminal machine lattice numerics storage
tables fields domains equations boundaries problem forcing constraint system grid sampling stencils
hull schemes solvers refinement reference solution io plotting ranks methods driver
optimal_transport study gallery __init__ cli __main__"""
# A solution saves itself, and it, samples and domains plot themselves. They import that when asked.
UPWARD = {("solution", "io"), *((user, "plotting") for user in ("solution", "fields", "domains"))}
# An error carries a solution, and samples check that they cover a domain.
IN_ANNOTATIONS = {("errors", "solution"), ("fields", "domains")}
ROOT = Path(hessframe.__file__).parent


def imports_of(source, at_run_time):
    tree = ast.parse(source.read_text(encoding="utf-8"))
    if at_run_time:
        tree.body = [node for node in tree.body if "TYPE_CHECKING:" not in ast.unparse(node)[:20]]
    found = (node.module or "" for node in ast.walk(tree) if isinstance(node, ast.ImportFrom))
    return {name.split(".")[1] for name in found if name.startswith("hessframe.")}


@pytest.mark.parametrize("at_run_time", [True, False])
def test_imports_run_one_way(at_run_time):
    rank = LAYERS.split().index
    edges = {
        (source.relative_to(ROOT).parts[0].removesuffix(".py"), imported)
        for source in ROOT.rglob("*.py")
        for imported in imports_of(source, at_run_time)
    }
    upward = {(user, used) for user, used in edges if rank(used) > rank(user)}
    assert upward == (UPWARD if at_run_time else UPWARD | IN_ANNOTATIONS)
    assert not {("solvers", "schemes"), ("solvers", "stencils"), ("solvers", "equations")} & edges


def test_no_folder_has_over_sixteen_files():
    folders = [source.parent for source in ROOT.rglob("*.py")]
    assert max(map(folders.count, folders)) <= 16


def test_no_module_of_the_runtime_imports_the_offline_stage():
    sources = Path(hessframe.__file__).parent.rglob("*.py")
    packages = {name.partition(".")[0] for file in sources for name in imported_modules(file)}
    assert "numpy" in packages
    assert "hessframe_precompute" not in packages


def test_loading_the_tables_needs_neither_the_offline_stage_nor_zarr():
    script = """
import sys
sys.modules["hessframe_precompute"] = sys.modules["zarr"] = None  # importing them now fails
from hessframe.tables import load_tables
load_tables().refinement(7)
"""
    subprocess.run([sys.executable, "-c", script], check=True)
