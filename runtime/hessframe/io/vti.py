"""VTK's XML image format: a header, then each array as its length and its bytes, x fastest."""

from pathlib import Path
from typing import BinaryIO

import numpy as np

from hessframe.io.gridded import gridded_fields
from hessframe.lattice import Lattice, lifted
from hessframe.solution import Solution
from hessframe.storage.atomic import replacing

_TYPES = {"float64": "Float64", "int32": "Int32", "uint8": "UInt8"}
_HIDDEN_POINT = np.uint8(2)  # in vtkGhostType; a viewer leaves out the cells that touch one
_LENGTH_BYTES = 8


def write_vti(solution: Solution, path: Path) -> None:
    fields = gridded_fields(solution)
    if solution.lattice.dimension == 2:
        fields = {name: (lifted(a) if a.ndim == 3 else a)[:, :, None] for name, a in fields.items()}
    fields["vtkGhostType"] = _HIDDEN_POINT * np.isnan(fields["u"])
    fields["u"] = _continued(solution, fields["u"])
    with replacing(path) as new, open(new, "wb") as file:
        _write(file, solution.lattice, fields)


def _continued(solution: Solution, grid: np.ndarray) -> np.ndarray:
    """Fill the NaNs of `grid` by extrapolating u linearly, and return it.

    A viewer's contours would otherwise pick up the NaNs outside the domain.
    """
    from scipy.ndimage import distance_transform_edt

    lattice, outside = solution.lattice, np.isnan(grid)
    owners = np.full(
        grid.shape, -1
    )  # the last point in each cell: of the boundary, if there is one
    cells = np.rint(lattice.coordinates(solution.points)).astype(int)
    owners.flat[np.ravel_multi_index(tuple(cells.T), grid.shape, "clip")] = np.arange(len(cells))
    nearest = distance_transform_edt(owners < 0, return_distances=False, return_indices=True)
    used, which = np.unique(owners[tuple(nearest[:, outside])], return_inverse=True)
    points = solution.points[used]
    slopes = np.nan_to_num(solution.gradient(points))[which]
    steps = lattice.points(np.argwhere(outside)) - points[which]
    grid[outside] = solution.values[used][which] + np.einsum("mi,mi->m", slopes, steps)
    return grid


def _write(file: BinaryIO, lattice: Lattice, fields: dict[str, np.ndarray]) -> None:
    file.write(_header(lattice, fields).encode())
    for array in fields.values():
        file.write(array.nbytes.to_bytes(_LENGTH_BYTES, "little"))
        for plane in array.swapaxes(0, 2):
            file.write(plane.astype(array.dtype.newbyteorder("<")).tobytes())
    file.write(b"\n  </AppendedData>\n</VTKFile>\n")


def _header(lattice: Lattice, fields: dict[str, np.ndarray]) -> str:
    extent = " ".join(f"0 {length - 1}" for length in lattice.shape)
    origin = " ".join(repr(float(x)) for x in lifted(lattice.origin))
    spacing = " ".join(repr(float(lattice.h * share)) for share in lattice.stretch)
    arrays, offset = "", 0
    for name, array in fields.items():
        arrays += (
            f'        <DataArray Name="{name}" type="{_TYPES[array.dtype.name]}" format="appended"'
            f' NumberOfComponents="{array[0, 0, 0].size}" offset="{offset}"/>\n'
        )
        offset += _LENGTH_BYTES + array.nbytes
    return f"""\
<?xml version="1.0"?>
<VTKFile type="ImageData" version="1.0" byte_order="LittleEndian" header_type="UInt64">
  <ImageData WholeExtent="{extent}" Origin="{origin}" Spacing="{spacing}">
    <Piece Extent="{extent}">
      <PointData Scalars="u">
{arrays}      </PointData>
    </Piece>
  </ImageData>
  <AppendedData encoding="raw">
   _"""
