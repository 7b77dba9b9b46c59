"""The whole dictionary in the subspace, as unit atoms in tiles of 4 T1 x 4 T2 values."""

from typing import NamedTuple

import numpy as np

from mrfcore.fast.lanes import WIDTH, aligned, kernel, load, load_one, splat, store
from mrfcore.fast.nodes import Nodes
from mrfcore.physics.tissues import Dictionary
from mrfcore.values import Array

SIDE = 4


class Table(NamedTuple):
    """Unit atoms in one subspace. The search interpolates a tile when it first needs it.

    Each atom is stored less the first basis vector, which is the tissue's own signal. Neighbouring
    atoms of CSF differ in correlation by 1e-7, which single precision would otherwise lose.
    """

    tiles: Array  # (tile rows, tile columns, rank, 16)
    filled: Array  # (n_tiles,)
    partial: Array  # (tile columns, T1 nodes, rank, 16): interpolated along T2 only
    weights: Array  # (tile rows, T1 nodes, 16): for interpolating along T1
    present: Array  # (tile rows, tile columns, 16): 1 for an atom, 0 for a blank


class Tiling:
    """The layout. Slot 16 x tile + lane holds one atom, or a blank where there is none."""

    def __init__(self, dictionary: Dictionary, nodes: Nodes) -> None:
        axes = np.array(dictionary.t1_axis), np.array(dictionary.t2_axis)
        self.shape = tuple(max(-(-axis.size // SIDE), 2) for axis in axes)
        lane = np.arange(WIDTH)
        rows = SIDE * np.arange(self.shape[0])[:, None] + lane // SIDE
        columns = SIDE * np.arange(self.shape[1])[:, None] + lane % SIDE
        lengths = np.pad(dictionary.row_lengths, (0, 2 * SIDE))[rows][:, None]
        present = columns < lengths
        self._present = present.astype(np.float32)
        rows, columns = rows.clip(max=axes[0].size - 1), columns.clip(max=axes[1].size - 1)
        self._weights1 = _lanes_last(nodes.t1.weights(axes[0])[rows])
        self._weights2 = _lanes_last(nodes.t2.weights(axes[1])[columns])

        # For each slot: its place on the two axes, and its index in the dictionary.
        i, j = np.broadcast_arrays(rows[:, None], columns)
        self.row, self.column = i.ravel(), j.ravel()
        starts = np.cumsum(dictionary.row_lengths) - dictionary.row_lengths
        self.atom = np.where(present, starts[i] + j, 0).ravel()

    def slot(self, row: Array, column: Array) -> Array:
        """The slots of the atoms at these places on the T1 and T2 axes."""
        tile = row // SIDE * self.shape[1] + column // SIDE
        return tile * WIDTH + row % SIDE * SIDE + column % SIDE

    def table(self, coefficients: Array) -> Table:
        """An empty table for the nodes' (n_nodes, rank) coefficients."""
        rank = coefficients.shape[1]
        partial = aligned(self.shape[1], WIDTH, rank, WIDTH)
        _along_t2(coefficients.reshape(-1, WIDTH, rank), self._weights2, partial)
        filled = np.zeros(self.shape[0] * self.shape[1], bool)
        return Table(
            aligned(*self.shape, rank, WIDTH), filled, partial, self._weights1, self._present
        )


def _lanes_last(weights: Array) -> Array:
    out = aligned(len(weights), weights.shape[2], WIDTH)
    out[:] = weights.transpose(0, 2, 1)
    return out


@kernel
def _along_t2(by_node: Array, weights: Array, out: Array) -> None:
    n_nodes, _, rank = by_node.shape
    for column in range(len(out)):
        for place in range(0, WIDTH * rank, 4):
            a = b = c = d = splat(0.0)
            for node in range(n_nodes):
                weight = load(weights, (column * n_nodes + node) * WIDTH)
                at = node * WIDTH * rank + place
                a, b = a + weight * load_one(by_node, at), b + weight * load_one(by_node, at + 1)
                c += weight * load_one(by_node, at + 2)
                d += weight * load_one(by_node, at + 3)
            for i, value in enumerate((a, b, c, d)):
                store(out, (column * WIDTH * rank + place + i) * WIDTH, value)
