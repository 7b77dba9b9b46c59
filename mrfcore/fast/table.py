"""The whole dictionary in the subspace, as unit atoms in tiles of 4 T1 x 4 T2 values."""

import numpy as np

from mrfcore.fast.lanes import WIDTH, aligned, copysign, kernel, largest, load, splat, sqrt, store
from mrfcore.fast.nodes import Nodes
from mrfcore.physics.tissues import Dictionary
from mrfcore.values import Array

SIDE = 4


class Tiling:
    """The layout. Slot 16 x tile + lane holds one atom, or a blank where the dictionary has none."""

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

    def table(self, coefficients: Array) -> Array:
        """(tile rows, tile columns, rank, 16), from the nodes' (n_nodes, rank) coefficients.

        Each atom is stored less the first basis vector, which is the tissue's own signal. Nearby
        atoms of CSF differ in correlation by 1e-7, which single precision would otherwise lose.
        """
        rank = coefficients.shape[1]
        by_node = coefficients.reshape(-1, WIDTH, rank)
        out = aligned(*self.shape, rank, WIDTH)
        _interpolate(
            by_node, self._weights1, self._weights2, self._present, aligned(rank, WIDTH, WIDTH), out
        )
        return out


def _lanes_last(weights: Array) -> Array:
    out = aligned(len(weights), weights.shape[2], WIDTH)
    out[:] = weights.transpose(0, 2, 1)
    return out


@kernel
def _interpolate(
    by_node: Array, weights1: Array, weights2: Array, present: Array, partial: Array, out: Array
) -> None:
    n_rows, n_columns, rank, _ = out.shape
    n2 = len(by_node)
    for column in range(n_columns):
        for k in range(rank):
            for a in range(WIDTH):
                value = splat(0.0)
                for b in range(n2):
                    value += load(weights2, (column * n2 + b) * WIDTH) * by_node[b, a, k]
                store(partial, (k * WIDTH + a) * WIDTH, value)
        for row in range(n_rows):
            tile = row * n_columns + column
            start, mask = tile * rank * WIDTH, load(present, tile * WIDTH)
            if largest(mask) == 0:
                for k in range(rank):
                    store(out, start + k * WIDTH, splat(0.0 if k else -1.0))
                continue
            rest = splat(1e-30)
            for k in range(rank):
                value = splat(0.0)
                for a in range(WIDTH):
                    weight = load(weights1, (row * WIDTH + a) * WIDTH)
                    value += weight * load(partial, (k * WIDTH + a) * WIDTH)
                store(out, start + k * WIDTH, value)
                if k:
                    rest += value * value
            first = load(out, start)
            length = sqrt(first * first + rest)
            shortfall = rest / (length * (length + copysign(first, length)))
            store(out, start, (mask - 1.0) - mask * shortfall)
            scale = copysign(mask / length, first)
            for at in range(start + WIDTH, start + rank * WIDTH, WIDTH):
                store(out, at, load(out, at) * scale)
