"""From the shapes in which labs store k-space samples to complex (interleaves, samples)."""

import numpy as np

from mrfcore._support.limits import MAX_INTERLEAVES, MAX_TRAJECTORY_SAMPLES, check_limit
from mrfcore._support.values import Array, check_count
from mrfcore.files.read_report import ReadReport
from mrfcore.files.source import option


def as_complex(k: Array) -> Array:
    """2D complex positions, from complex ones or from an axis that holds x, y and perhaps z."""
    k = k.squeeze()
    check_limit("trajectory samples", k.size // 3, MAX_TRAJECTORY_SAMPLES)
    if k.dtype.kind == "c" and {2, 3} & set(k.shape) and not k.imag.any():  # as BART has them
        k = k.real
    if k.dtype.kind in "iuf" and k.ndim in (2, 3):
        axes = [axis for n in (2, 3) for axis in (-1, 0, 1) if k.shape[axis] == n]
        flat = [a for a in axes if k.shape[a] == 3 and not k.take(2, a).any()]
        if axes:
            x, y, *z = np.moveaxis(k, (flat or axes)[0], 0)
            if np.any(z):
                raise ValueError(
                    f"k {k.shape} has a third coordinate that is not zero, and only 2D is "
                    "modelled: keep x and y, and save any weights as dcf"
                )
            k = x + 1j * y
    if k.dtype.kind != "c" or k.ndim not in (1, 2) or k.size < 3 or not np.isfinite(k).all():
        raise ValueError(
            "k must be finite, and complex (interleaves, samples) or real with an axis of 2, "
            f"not {k.dtype} {k.shape}"
        )
    check_limit("trajectory samples", k.size, MAX_TRAJECTORY_SAMPLES)
    return np.atleast_2d(k).astype(np.complex128)


def arrange(k: Array, count: int | None, report: ReadReport) -> Array:
    """(interleaves, samples). One row is cut into the interleaves that it holds, or else
    rotated.
    """
    if count is not None:
        check_count("the number of interleaves", count)
        check_limit("interleaves", count, MAX_INTERLEAVES)
    if len(k) == 1:
        k = _cut(k[0], count, report)
    elif count is not None and len(k) != count:
        if k.shape[1] != count:
            raise ValueError(f"its shape is {k.shape}, so it does not have {count} interleaves")
        report.facts.append("the interleaves run down the columns")
        return k.T
    elif _are_alike(k.T) and not _are_alike(k) and count in (None, k.shape[1]):
        report.facts.append(
            "the interleaves run down the columns, each from the centre to the edge"
        )
        return k.T
    elif count is None and len(k) > k.shape[1] and not _are_alike(k):
        raise ValueError(_unknown_count(k))
    if len(k) > 1:
        return k
    if count is None:
        raise ValueError(_unknown_count(k))
    check_limit("trajectory samples", count * k.size, MAX_TRAJECTORY_SAMPLES)
    report.facts.append(f"one interleaf, rotated into {count}")
    return k * np.exp(2j * np.pi * np.arange(count) / count)[:, None]


def fit_weights(weights: Array, k: Array) -> Array:
    """Density weights in the shape of `k`, from one interleaf's, a matrix, or one vector of all."""
    given = weights.squeeze()
    given = given.real if given.dtype.kind == "c" and not given.imag.any() else given
    forms = []
    if given.dtype.kind in "iuf" and given.shape == k.shape[1:]:
        forms = [np.broadcast_to(given, k.shape)]
    elif given.dtype.kind in "iuf" and given.shape == (k.size,):
        forms = [given.reshape(k.shape), given.reshape(k.shape, order="F")]
    elif given.dtype.kind in "iuf":
        forms = [form for form in (given, given.T) if form.shape == k.shape]
    if not forms:
        raise ValueError(f"its density weights {weights.shape} do not fit k {k.shape}")
    # Of two orders that fit, the right one gives the interleaves like weights.
    return min(forms, key=lambda form: np.nan_to_num(form, posinf=0, neginf=0).std(axis=0).sum())


def _unknown_count(k: Array) -> str:
    return (
        f"its shape is {k.shape}, and (interleaves, samples) is expected: "
        f"to rotate one interleaf or to transpose, pass {option('n_interleaves')}"
    )


def _are_alike(interleaves: Array) -> bool:
    """Whether each row goes the same way between the centre and the edge, as interleaves do."""
    if min(interleaves.shape) < 2 or interleaves.shape[1] < 8:
        return False
    first = np.abs(interleaves[0])
    reach = first.max()
    if np.ptp(first) <= reach / 2:
        return False
    return all(
        np.abs(np.abs(part) - first).max() < reach / 10 for part in (interleaves[1], interleaves)
    )


def _cut(samples: Array, count: int | None, report: ReadReport) -> Array:
    """The interleaves in one row of samples, or that row as the only interleaf."""
    steps, reach = np.abs(np.diff(samples)), np.abs(samples).max()
    jumps = np.flatnonzero(steps > max(reach / 4, 8 * np.median(steps))) + 1
    ways = _ways_to_cut(samples, jumps)
    # A path with no jumps may be one interleaf of several petals, so there the user's count stands.
    certain = bool(ways) and (jumps.size > 0 or not ways[0].flags.c_contiguous)
    if certain and count not in (None, len(ways[0])):
        raise ValueError(
            f"it holds {len(ways[0])} interleaves in one row, not {count}: pass "
            f"{option('n_interleaves', str(len(ways[0])))}"
        )
    if not ways and (jumps.size > 1 or (jumps.size == 1 and count == 2)):
        raise ValueError(
            f"its samples jump {jumps.size} times, so it is not one interleaf, nor interleaves "
            "of equal length end to end: save it as (interleaves, samples)"
        )
    interleaves = next((way for way in ways if count in (None, len(way))), samples[None])
    if len(interleaves) > 1:
        report.facts.append(f"one row of samples, cut into {len(interleaves)} interleaves")
    radii = np.abs(interleaves[0]) / reach
    outside = radii[(radii < 0.3) | (radii > 0.7)] > 0.5
    if (trips := np.count_nonzero(outside[1:] & ~outside[:-1])) > 1:
        report.doubts.append(
            f"what was taken for one interleaf goes out from the centre {trips} times: if the "
            f"file holds interleaves end to end, pass their number as {option('n_interleaves')}"
        )
    return interleaves


def _ways_to_cut(samples: Array, jumps: Array) -> list[Array]:
    """The finest first. Interleaves may follow each other, or take turns sample by sample."""
    ways, reach = [], np.abs(samples).max()
    for n in range(min(MAX_INTERLEAVES, samples.size // 2), 1, -1):
        length, left = divmod(samples.size, n)
        if left:
            continue
        following, alternating = samples.reshape(n, length), samples.reshape(length, n).T
        if (jumps.size == n - 1 and not (jumps % length).any()) or _are_alike(following):
            ways.append(following)
        elif _are_alike(alternating):
            # Every nth sample of one interleaf is like an interleaf too, but lies beside the next.
            apart = np.abs(alternating[:, -1] - alternating[0, -1]).max() > reach
            if apart and np.ptp(np.abs(alternating), axis=0).max() < reach * 1e-4:
                ways.append(alternating)
    return ways
