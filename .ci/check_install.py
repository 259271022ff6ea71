"""Install hessframe in each way that a user may, outside the checkout, and try it there.

The wheel and the sdist are built from the working tree. The git URL installs the last commit.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
UV = (sys.executable, "-m", "uv", "--quiet")
SOURCES = ("wheel", "sdist", "git")
SETTINGS = {
    "3.11-newest": ("3.11", False),
    "3.13-newest": ("3.13", False),
    "3.11-oldest": ("3.11", True),
}
# These would let an install lean on the checkout, or on kernels that another one compiled.
HIDDEN = ("PYTHONPATH", "HESSFRAME_TABLES", "NUMBA_CACHE_DIR", "VIRTUAL_ENV")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sources", nargs="+", choices=SOURCES, default=SOURCES)
    parser.add_argument("--settings", nargs="+", choices=SETTINGS, default=list(SETTINGS))
    options = parser.parse_args()

    failures = 0
    with tempfile.TemporaryDirectory(prefix="hessframe-install-") as scratch:
        requirements = build(Path(scratch))
        for setting in options.settings:
            version, oldest = SETTINGS[setting]
            python, pins = find_python(version), oldest_dependencies() if oldest else []
            for source in options.sources:
                print(f"{source:6}{setting:13}", end="", flush=True)
                try:
                    with tempfile.TemporaryDirectory(dir=scratch) as folder:
                        try_install(Path(folder), python, [requirements[source], *pins])
                    print("ok")
                except subprocess.CalledProcessError as error:
                    print(f"FAILED: {' '.join(map(str, error.cmd))}\n{error.output}")
                    failures += 1
    return 1 if failures else 0


def build(folder: Path) -> dict[str, str]:
    """What to ask pip for, by source. The wheel is built from the sdist, and so checks it too."""
    subprocess.run([*UV, "build", "--out-dir", folder, ROOT], check=True)
    return {
        "wheel": str(next(folder.glob("*.whl"))),
        "sdist": str(next(folder.glob("*.tar.gz"))),
        "git": f"hessframe @ git+{ROOT.as_uri()}",
    }


def try_install(folder: Path, python: str, requirements: list[str]) -> None:
    scripts = folder / "venv" / "bin"
    (folder / "example.py").write_text(readme_example(), encoding="utf-8")
    environment = {name: value for name, value in os.environ.items() if name not in HIDDEN}
    for command in (
        [*UV, "venv", "--python", python, "venv"],
        [*UV, "pip", "install", "--python", scripts / "python", *requirements],
        [scripts / "hessframe", "tables", "verify"],
        [scripts / "hessframe-precompute", "build", "--max-width", "3"],
        [scripts / "hessframe-precompute", "pack", "k3.zarr"],
        [scripts / "hessframe", "tables", "verify", "k3.zip"],
        [scripts / "python", "example.py"],
    ):
        subprocess.run(
            command,
            cwd=folder,
            env=environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            check=True,
        )


def readme_example() -> str:
    text = (ROOT / "README.md").read_text(encoding="utf-8")
    block = re.search(r"^```python\n(.*?)^```", text, re.MULTILINE | re.DOTALL)
    return block[1] if block else sys.exit("README.md has no python block")


def oldest_dependencies() -> list[str]:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    return [entry.partition(",")[0].replace(">=", "==") for entry in project["dependencies"]]


def find_python(version: str) -> str:
    """An interpreter on the PATH, or one that pyenv has installed but not activated."""
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    found = [shutil.which(f"python{version}"), *pyenv.glob(f"versions/{version}.*/bin/python")]
    for python in filter(None, found):
        if subprocess.run([python, "-V"], capture_output=True).returncode == 0:
            return str(python)
    sys.exit(f"python{version} is needed, on the PATH or in pyenv")


if __name__ == "__main__":
    sys.exit(main())
