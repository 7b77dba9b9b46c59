"""The paper's method as written, as fast as it will go: the baseline, and a twin for the tests.

Every atom runs on 400 isochromats in vectorised, threaded, single-precision numba. Then every
voxel's whole series meets every atom in single-precision BLAS.
"""

import numba
import numpy as np

from mrfcore import Dictionary, Scene, Sequence
from mrfcore.physics.matching import match, normalise
from mrfcore.physics.tissues import relaxation_times
from mrfcore.values import Array


def literal_match(
    sequence: Sequence, scene: Scene, responses: Array, dictionary: Dictionary
) -> Array:
    """(n_voxels, 2): the T1 and T2 matched to each voxel."""
    times = np.concatenate([relaxation_times(scene.tissues), dictionary.atoms])
    pulses = np.array([sequence.flip_angle, sequence.rf_phase, sequence.te, sequence.tr])
    signals = _bloch(pulses.astype(np.float32), times.astype(np.float32))
    arms, n_tissues = sequence.arms(scene.trajectory.n_interleaves), len(scene.tissues)
    series = sum(responses[:, i].take(arms, axis=1) * signals[i] for i in range(n_tissues))
    return dictionary.atoms[match(np.asarray(series), normalise(signals[n_tissues:]), chunk=2048)]


@numba.njit(parallel=True, fastmath=True)
def _bloch(pulses: Array, times: Array) -> Array:
    n, one = 400, np.float32(1)
    angles = np.linspace(-np.pi, np.pi, n + 1)[:n].astype(np.float32)
    spoil_cos, spoil_sin = np.cos(angles), np.sin(angles)
    cosines, sines = np.cos(pulses[:2]), np.sin(pulses[:2])
    out = np.empty((len(times), pulses.shape[1]), np.complex64)
    for atom in numba.prange(len(times)):
        x, y, z = np.zeros(n, np.float32), np.zeros(n, np.float32), np.full(n, np.float32(-0.95))
        for s in range(pulses.shape[1]):
            ca, ct, sa, st = cosines[0, s], cosines[1, s], sines[0, s], sines[1, s]
            e1, e2 = np.exp(-pulses[3, s] / times[atom, 0]), np.exp(-pulses[3, s] / times[atom, 1])
            total_x = total_y = np.float32(0)
            for j in range(n):
                a = (ct * ct + ca * st * st) * x[j] + (ca - one) * ct * st * y[j] + sa * st * z[j]
                b = (ca - one) * ct * st * x[j] + (ca * ct * ct + st * st) * y[j] + ct * sa * z[j]
                z[j] = e1 * (ca * z[j] - sa * st * x[j] - ct * sa * y[j]) + (one - e1)
                x[j] = e2 * (spoil_cos[j] * a - spoil_sin[j] * b)
                y[j] = e2 * (spoil_sin[j] * a + spoil_cos[j] * b)
                total_x += a
                total_y += b
            out[atom, s] = complex(total_x, total_y) * np.exp(-pulses[2, s] / times[atom, 1]) / n
    return out
