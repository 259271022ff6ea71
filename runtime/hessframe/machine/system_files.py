"""Read the files in which the operating system describes itself, which some systems lack."""

from pathlib import Path

PROC = Path("/proc")


def text(file: Path) -> str:
    """Return the contents of `file`, or "" if it cannot be read."""
    try:
        return file.read_text(errors="replace")
    except OSError:
        return ""
