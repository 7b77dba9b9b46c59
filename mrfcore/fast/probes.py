"""The coarse grid of atoms from which the search starts."""

import numpy as np

from mrfcore.fast.lanes import WIDTH, aligned
from mrfcore.fast.search import NOWHERE, add_headroom, read_atoms, search
from mrfcore.fast.table import Table, Tiling
from mrfcore.physics.tissues import Dictionary, Tissue
from mrfcore.values import Array

# The coarse grid, as steps in log T from the tissue's own T1 and T2. It is denser above them,
# where a ridge runs out to long T2 and a missed summit moves the cost most.
T1_STEPS = (-4, -2.8, -2.1, -1.5, -0.95, -0.5, -0.2, 0, 0.12, 0.24, 0.36, 0.55, 0.95, 1.5)
T2_STEPS = (-4, -2.8, -2.1, -1.4, -0.8, -0.3, 0, 0.3, 0.8, 1.25, 1.7, 2.15, 2.6, 3.1)
# Further steps for a tissue as fluid as CSF. Its score is nearly flat along T2, so summits are
# many and narrow, and one voxel on the wrong one can move the cost by 3%.
FLUID_T2 = 0.5
FLUID_T1_STEPS = (-0.07, -0.035, -0.017, 0.017, 0.035, 0.07)
FLUID_T2_STEPS = (-1.2, -0.5, -0.15, 0.15, 0.5)


class Probes:
    """The coarse grid for one tissue: dense around it, and reaching the dictionary's rim."""

    def __init__(self, dictionary: Dictionary, tiling: Tiling, tissue: Tissue) -> None:
        lengths, fluid = dictionary.row_lengths, tissue.t2 >= FLUID_T2
        rows = _nearest(dictionary.t1_axis, tissue.t1, T1_STEPS + fluid * FLUID_T1_STEPS)
        rows = np.unique(rows.clip(min=np.argmax(lengths > 0)))
        columns = _nearest(dictionary.t2_axis, tissue.t2, T2_STEPS + fluid * FLUID_T2_STEPS)
        # A probe past T2 = T1 moves onto that edge, unless another is there already.
        clipped = np.minimum(columns, lengths[rows, None] - 1)
        i, j = np.nonzero(np.diff(clipped, prepend=-1))
        self._count, self._width = i.size, columns.size + 2
        # Probes sit in the cells of a flattened grid with an empty border.
        cells = (i + 1) * self._width + j + 1
        self._places = np.zeros(((rows.size + 2) * self._width, 2), np.int64)
        self._places[cells] = np.column_stack([rows[i], clipped[i, j]])
        probe_in = np.full(len(self._places), -1)
        probe_in[cells] = np.arange(i.size)
        self._neighbours = probe_in[np.add.outer(cells, [[-1, 1], [-self._width, self._width]])]
        self._cells = np.pad(cells, (0, -i.size % 4), "edge")  # the kernel takes four at a time
        self._slots = tiling.slot(*self._places[self._cells].T)

    def search(self, series: Array, table: Table, slack: float) -> tuple[Array, Array]:
        """Each voxel's two highest peaks, as (2, n_voxels) slots, and the gap between them.

        Gaps are in squared correlation. Only peaks within about `slack` of the best are sought out,
        and a missing one has slot -1. `series` comes from `project`, and its padding is included.
        """
        vectors = np.empty((self._slots.size, series.shape[1]), np.float32)
        read_atoms(table, self._slots, vectors)
        headroom = np.full(self._count, slack, np.float32)
        add_headroom(vectors, self._neighbours, headroom)
        scores = aligned(len(self._places), WIDTH)
        scores[:] = NOWHERE
        slots, margins = np.full((2, len(series) * WIDTH), -1), aligned(len(series) * WIDTH)
        grid = vectors, headroom, self._cells, self._places, self._width, scores
        search(series, table, grid, aligned(2, WIDTH), aligned(2, WIDTH), slots, margins)
        return slots, margins


def _nearest(axis: tuple[float, ...], centre: float, steps: tuple[float, ...]) -> Array:
    distances = np.abs(np.subtract.outer(np.log(centre) + np.array(steps), np.log(axis)))
    return np.unique([0, *distances.argmin(axis=1), len(axis) - 1])
