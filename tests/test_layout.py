"""The runtime stands without the offline stage, and starts without its slow imports."""

import ast
import subprocess
import sys
from pathlib import Path

import hessframe


def imported_modules(source):
    for node in ast.walk(ast.parse(source.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module or ""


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
