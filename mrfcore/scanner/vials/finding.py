"""Finding the vials in a slice: round, uniform regions that stand free or in a bath."""

import numpy as np
from scipy import ndimage

from mrfcore._support.values import Array
from mrfcore.scanner.images.maps import Maps, typical_size

_FOREGROUND = 0.25  # of the typical m0
_CONTRAST = 0.15  # the least by which log T1 or log T2 of a vial differs from its bath's
_SMALLEST_RADIUS = 2.0  # voxels
_ROI = 0.6  # of a vial's radius, which keeps partial volumes and most ringing out

Disc = tuple[int, int, float]  # the centre's indices, and the radius in voxels


def find_vials(maps: Maps) -> Array:
    """An image with the labels 1, 2, ... in the middle of each vial, and zero elsewhere."""
    inside = (maps.m0 > _FOREGROUND * typical_size(maps.m0)) & (maps.t1 > 0) & (maps.t2 > 0)
    logs = [ndimage.median_filter(np.log(np.where(inside, t, 1)), 3) for t in (maps.t1, maps.t2)]
    objects, _ = ndimage.label(ndimage.binary_fill_holes(inside))
    discs: list[Disc] = []
    for number, box in enumerate(ndimage.find_objects(objects), 1):
        outline = objects[box] == number
        found = _in_object(outline, inside[box] & outline, np.array([log[box] for log in logs]))
        discs += [(i + box[0].start, j + box[1].start, radius) for i, j, radius in found]
    labels, (rows, columns) = np.zeros(inside.shape, np.int16), np.indices(inside.shape)
    smallest = 0.4 * np.median([disc[2] for disc in discs] or 0)
    for number, (i, j, radius) in enumerate(sorted(d for d in discs if d[2] >= smallest), 1):
        labels[(np.hypot(rows - i, columns - j) <= _ROI * radius) & inside] = number
    return labels


def _in_object(outline: Array, inside: Array, logs: Array) -> list[Disc]:
    """The vials within a bath, or else the object itself, which may be several that touch."""
    depth = _depth(outline)
    if depth.max() < _SMALLEST_RADIUS:
        return []
    rim = inside & (depth > 1) & (depth <= max(3, 0.15 * depth.max()))
    whole = _discs(inside)
    radii = np.array([disc[2] for disc in whole])
    large = radii[radii > 0.75 * radii.max(initial=0)]
    packed = large.size > 1 and np.pi * large @ large > 0.7 * inside.sum()
    if packed or not rim.any():
        return whole
    deviations = np.abs(logs - np.median(logs[:, rim], axis=1)[:, None, None])
    noise = 1.48 * np.median(deviations[:, rim], axis=1)
    alike = inside & (deviations <= np.maximum(_CONTRAST, 3 * noise)[:, None, None]).all(axis=0)
    # What resembles the bath is still a vial if a wall without signal cuts it off.
    parts, _ = ndimage.label(inside)
    bath = alike & np.isin(parts, parts[rim])
    enclosed = [d for d in _discs(inside & ~bath) if depth[d[:2]] > 1.3 * d[2] + 1.5]
    return enclosed or whole


def _discs(mask: Array) -> list[Disc]:
    """The largest discs that fit in `mask`, if it ends around most of their edge."""
    holes, _ = ndimage.label(ndimage.binary_fill_holes(mask) & ~mask)
    mask = mask | (np.bincount(holes.ravel()) <= 4)[holes]  # single voxels that noise has taken
    depth, (rows, columns), found = _depth(mask), np.indices(mask.shape), []
    parts, _ = ndimage.label(mask)
    while (radius := depth.max()) >= _SMALLEST_RADIUS:
        i, j = np.unravel_index(depth.argmax(), depth.shape)
        distance, reach = np.hypot(rows - i, columns - j), 1.5 * radius + 1
        ring = (parts == parts[i, j]) & (distance > radius + 0.5) & (distance <= reach)
        if ring.sum() < 0.6 * np.pi * (reach**2 - (radius + 0.5) ** 2):
            found.append((int(i), int(j), float(radius)))
        depth[distance < radius + 0.7 * depth] = 0
    return found


def _depth(mask: Array) -> Array:
    """The distance from each voxel to the nearest one outside `mask`."""
    return ndimage.distance_transform_edt(np.pad(mask, 1))[1:-1, 1:-1]
