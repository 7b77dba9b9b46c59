"""The paper's spin simulation: hard pulses on 400 isochromats (its appendix on spin dynamics)."""

import numpy as np
from numpy.typing import ArrayLike

from mrfcore._support.compiled import compiled
from mrfcore._support.limits import MAX_ARRAY_BYTES, check_limit
from mrfcore._support.threads import N_THREADS, parallel_map
from mrfcore._support.values import Array, check_count
from mrfcore.physics.sequence import Sequence

N_ISOCHROMATS = 400
INITIAL_MZ = -0.95
_BATCH = 256


def simulate(
    sequence: Sequence, t1: ArrayLike, t2: ArrayLike, n_isochromats: int = N_ISOCHROMATS
) -> Array:
    """The signal Mx + i My at each echo of `sequence`, for m0 = 1: complex (n_atoms, n_pulses).

    `t1` and `t2` are in seconds, one value an atom. At RF phase 0 the signal is imaginary.
    `n_isochromats` counts the spins of a voxel, which the spoiler spreads over a full circle.
    """
    return _run(sequence, t1, t2, n_isochromats, False)


def magnetisation(sequence: Sequence, t1: ArrayLike, t2: ArrayLike) -> Array:
    """The length of the voxel's mean magnetisation vector at each echo: (n_atoms, n_pulses)."""
    mz = _run(sequence, t1, t2, N_ISOCHROMATS, True).real
    return np.hypot(np.abs(simulate(sequence, t1, t2)), mz)


def first_mz(sequence: Sequence, t1: Array) -> Array:
    """Mz at the first pulse, for each T1: inverted, then recovered during the inversion delay."""
    return INITIAL_MZ - (1 - INITIAL_MZ) * np.expm1(-sequence.inversion_delay / t1)


def _run(sequence: Sequence, t1: ArrayLike, t2: ArrayLike, n_spins: int, want_mz: bool) -> Array:
    check_count("the number of isochromats", n_spins)
    times = np.array(np.broadcast_arrays(np.ravel(t1), np.ravel(t2)), dtype=np.float64)
    if not (np.isfinite(times) & (times > 0)).all():
        raise ValueError("T1 and T2 must be positive and finite")
    n_atoms = times.shape[1]
    check_limit("bytes of simulated signals", 16 * n_atoms * len(sequence), MAX_ARRAY_BYTES)
    angles, shares = 2 * np.pi * np.arange(n_spins) / n_spins, np.full(n_spins, 1 / n_spins)
    # Without RF phase the spins at +angle and -angle mirror each other, so half of them suffice.
    mirrored = not sequence.rf_phase.any()
    if mirrored:
        shares[1 : (n_spins + 1) // 2] *= 2
        shares[n_spins // 2 + 1 :] = 0
        kept = slice(-(-(n_spins // 2 + 1) // 16) * 16)  # whole vectors run faster
        angles, shares = angles[kept], shares[kept]
    pulses = np.array([
        np.cos(sequence.flip_angle), np.sin(sequence.flip_angle),
        np.cos(sequence.rf_phase), np.sin(sequence.rf_phase), sequence.te, sequence.tr,
    ]).T.copy()  # fmt: skip
    out = np.empty((n_atoms, len(sequence)), np.complex128)
    size = min(n_atoms // N_THREADS + 1, _BATCH)

    def batch(start: int) -> None:
        part = slice(start, start + size)
        t1, t2 = times[:, part]
        _isochromats(pulses, t1, t2, first_mz(sequence, t1), angles, shares, want_mz, out[part])

    parallel_map(batch, range(0, n_atoms, size))
    if mirrored and not want_mz:
        out.real = 0
    return out


@compiled(fastmath=True)
def _isochromats(
    pulses: Array,
    t1: Array,
    t2: Array,
    mz: Array,
    angles: Array,
    shares: Array,
    want_mz: bool,
    out: Array,
) -> None:
    n = angles.size
    spoil_cos, spoil_sin = np.cos(angles), np.sin(angles)
    for atom in range(t1.size):
        x, y, z = np.zeros(n), np.zeros(n), np.full(n, mz[atom])
        last_te = last_tr = -1.0
        e1 = e2 = echo1 = echo2 = 0.0
        for s in range(pulses.shape[0]):
            ca, sa, cp, sp = pulses[s, 0], pulses[s, 1], pulses[s, 2], pulses[s, 3]
            te, tr = pulses[s, 4], pulses[s, 5]
            if te != last_te:
                echo1, echo2, last_te = np.exp(-te / t1[atom]), np.exp(-te / t2[atom]), te
            if tr != last_tr:
                e1, e2, last_tr = np.exp(-tr / t1[atom]), np.exp(-tr / t2[atom]), tr
            # Entry (1,3) is sin(alpha) sin(theta); as printed, the matrix is not orthogonal.
            xx, xy, xz = cp * cp + ca * sp * sp, (ca - 1) * cp * sp, sa * sp
            yy, yz = ca * cp * cp + sp * sp, sa * cp
            sum_x = sum_y = sum_z = 0.0
            for j in range(n):
                new_x = xx * x[j] + xy * y[j] + xz * z[j]
                new_y = xy * x[j] + yy * y[j] + yz * z[j]
                new_z = ca * z[j] - xz * x[j] - yz * y[j]
                sum_x += shares[j] * new_x
                sum_y += shares[j] * new_y
                sum_z += shares[j] * new_z
                x[j] = e2 * (spoil_cos[j] * new_x - spoil_sin[j] * new_y)
                y[j] = e2 * (spoil_sin[j] * new_x + spoil_cos[j] * new_y)
                z[j] = e1 * new_z + (1 - e1)
            if want_mz:
                out[atom, s] = echo1 * sum_z + (1 - echo1)
            else:
                out[atom, s] = complex(sum_x, sum_y) * echo2
