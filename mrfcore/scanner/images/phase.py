"""Phase images, in the units that scanners store, and their unwrapping."""

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse import csgraph

from mrfcore._support.values import Array
from mrfcore.files.images.dicom import Stack

_SIEMENS_PI = 4096
_COHERENT = 0.8  # of the mean phasor over 3 x 3 voxels, which is near 0.3 in noise


def radians(stack: Stack) -> Array:
    """The phase, from radians, from its DICOM rescaling, or from Siemens' 12 bits."""
    values = np.where(np.isfinite(stack.values), stack.values, np.nan)
    low, high = np.nanmin(values), np.nanmax(values)
    if stack.labels.half_turn >= max(-low, high) - 1 and stack.labels.half_turn:
        return values * (np.pi / stack.labels.half_turn)
    if stack.labels.unit == "rad" or max(-low, high) < 2.01 * np.pi:
        return values
    if max(-low, high) > _SIEMENS_PI:
        raise ValueError("its phase is in no known scale: convert it to a map in Hz")
    return (values if low < 0 else 2 * values - _SIEMENS_PI) * (np.pi / _SIEMENS_PI)


def unwrapped(phase: Array) -> Array:
    """(i, j, k): each slice unwrapped where its phase is smooth. NaN stays NaN."""
    return np.stack([_unwrapped(plane) for plane in np.moveaxis(phase, 2, 0)], axis=2)


def _unwrapped(phase: Array) -> Array:
    """Along the spanning tree of the smallest steps. Most of each region stays within one turn."""
    known = np.isfinite(phase)
    phasors = np.where(known, np.exp(1j * np.nan_to_num(phase)), 0)
    mean, share = (ndimage.uniform_filter(image, 3) for image in (phasors, known.astype(float)))
    smooth, flat = (known & (np.abs(mean) > _COHERENT * share)).ravel(), phase.ravel()
    index = np.arange(phase.size).reshape(phase.shape)
    pairs = np.c_[[index[1:].ravel(), index[:-1].ravel()], [index[:, 1:].flat, index[:, :-1].flat]]
    a, b = pairs[:, smooth[pairs].all(axis=0)]
    if not (np.abs(flat[a] - flat[b]) > np.pi).any():
        return phase
    steps = np.abs(np.angle(phasors.flat[a] * phasors.flat[b].conj())) + 1
    edges = (a.astype(np.int32), b.astype(np.int32))
    tree = csgraph.minimum_spanning_tree(sparse.coo_array((steps, edges), (phase.size,) * 2))
    regions = csgraph.connected_components(tree, directed=False)[1]
    _, roots, sizes = np.unique(regions, return_index=True, return_counts=True)
    turns = np.zeros(phase.size)
    for root in roots[sizes > 9]:
        order, parents = csgraph.breadth_first_order(tree, root, directed=False)
        jumps = np.round((flat[parents[order[1:]]] - flat[order[1:]]) / (2 * np.pi))
        for voxel, jump in zip(order[1:].tolist(), jumps.tolist(), strict=True):
            turns[voxel] = turns[parents[voxel]] + jump
        turns[order] -= np.round(np.median(turns[order]))
    return phase + 2 * np.pi * turns.reshape(phase.shape)
