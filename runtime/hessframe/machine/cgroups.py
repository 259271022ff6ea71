"""The control groups that limit this process, as a container or a batch job does."""

from collections.abc import Iterator
from pathlib import Path

from hessframe.machine import system_files

CGROUPS = Path("/sys/fs/cgroup")


def folders(controller: str) -> Iterator[Path]:
    """Yield the folders of this process's control group and of its ancestors.

    That covers cgroups version 2, and the hierarchy of `controller` in version 1.
    """
    for line in system_files.text(system_files.PROC / "self/cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            root, own = CGROUPS / controller if controllers else CGROUPS, Path(group.lstrip("/"))
            yield from (root / part for part in (own, *own.parents))
