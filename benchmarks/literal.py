"""The paper's method as written, as fast as it will go: the baseline, and a reference for the
tests.

Every atom runs on 400 isochromats in vectorised single precision. Then every voxel's whole series
meets every atom in single-precision BLAS. At RF phase 0 the dictionary is real, and multiplies the
real and imaginary parts separately, which halves the work. Every step uses all cores.
"""

import numpy as np

from mrfcore import Dictionary, Scene, Sequence
from mrfcore._support.compiled import compiled
from mrfcore._support.threads import one_thread, parallel_map
from mrfcore._support.values import Array
from mrfcore.fast.simd import WIDTH, aligned, kernel, largest, load, maximum, splat, store, total
from mrfcore.physics.spins import N_ISOCHROMATS, first_mz
from mrfcore.physics.tissues import relaxation_times

VOXELS, ATOMS = 1024, 2048  # the most in one matrix product


def literal_match(
    sequence: Sequence, scene: Scene, responses: Array, dictionary: Dictionary
) -> Array:
    """(n_voxels, 2): the T1 and T2 matched to each voxel."""
    real = not sequence.rf_phase.any()
    interleaves = sequence.interleaves(scene.trajectory.n_interleaves)
    tissues = _simulate(sequence, relaxation_times(scene.tissues))

    def unit_atoms(times: Array) -> Array:
        signals = _simulate(sequence, times)
        signals = np.ascontiguousarray(signals.imag) if real else signals.conj()
        return signals / np.sqrt(np.vecdot(signals, signals).real + 1e-30)[:, None]

    def match(part: Array) -> Array:
        series = np.empty((2, len(part), len(sequence)), np.float32)
        _series(part, tissues, interleaves, series)
        rows = series.reshape(-1, len(sequence)) if real else series[0] + 1j * series[1]
        tops, best = np.full(len(part), -1, np.float32), np.zeros(len(part), np.int64)
        for start in range(0, len(atoms), ATOMS):
            products = rows @ atoms[start : start + ATOMS].T
            if not real:
                products = np.concatenate([products.real, products.imag])
            _keep_largest(products, start, tops, best)
        return best

    with one_thread():
        pieces = parallel_map(unit_atoms, np.array_split(dictionary.atoms, 64))
        atoms = np.concatenate(
            [*pieces, np.zeros_like(tissues.real, shape=(WIDTH, len(interleaves)))]
        )
        atoms = atoms[: len(atoms) // WIDTH * WIDTH]  # whole vectors
        parts = np.array_split(responses, 2 * -(-len(responses) // (2 * VOXELS)))
        return dictionary.atoms[np.concatenate(parallel_map(match, parts))]


def _simulate(sequence: Sequence, times: Array) -> Array:
    """complex64 (n_atoms, n_pulses), for (n_atoms, 2) values of T1 and T2."""
    angles = np.linspace(-np.pi, np.pi, N_ISOCHROMATS, endpoint=False)
    spins = aligned(5, N_ISOCHROMATS)  # Mx, My, Mz, and the cosine and sine of the spoiler's turn
    spins[3:] = np.cos(angles), np.sin(angles)
    pulses = np.array([sequence.flip_angle, sequence.rf_phase], np.float32)
    rate1, rate2 = (-1 / times.T[:, :, None]).astype(np.float32)
    tr, te = sequence.tr.astype(np.float32), sequence.te.astype(np.float32)
    decays = np.exp(rate1 * tr), np.exp(rate2 * tr), np.exp(rate2 * te) / N_ISOCHROMATS
    out = np.empty((len(times), len(sequence)), np.complex64)
    mz = first_mz(sequence, times[:, 0])
    _bloch(np.cos(pulses), np.sin(pulses), decays, mz, spins, out)
    return out


@kernel
def _bloch(cos: Array, sin: Array, decays: tuple, mz: Array, spins: Array, out: Array) -> None:
    n, one = spins.shape[1], np.float32(1)
    for atom in range(len(out)):
        spins[:2], spins[2] = 0, mz[atom]
        for s in range(out.shape[1]):
            ca, ct, sa, st = cos[0, s], cos[1, s], sin[0, s], sin[1, s]
            e1, e2 = decays[0][atom, s], decays[1][atom, s]
            xx, xy, xz = ct * ct + ca * st * st, (ca - one) * ct * st, sa * st
            yy, yz = ca * ct * ct + st * st, ct * sa
            total_x = total_y = splat(0.0)
            for j in range(0, n, WIDTH):
                x, y, z = load(spins, j), load(spins, n + j), load(spins, 2 * n + j)
                if st:
                    a, b, c = xx * x + xy * y + xz * z, xy * x + yy * y + yz * z, ca * z - xz * x
                else:
                    a, b, c = x, yy * y + yz * z, ca * z
                turn_cos, turn_sin = load(spins, 3 * n + j), load(spins, 4 * n + j)
                store(spins, j, e2 * (turn_cos * a - turn_sin * b))
                store(spins, n + j, e2 * (turn_sin * a + turn_cos * b))
                store(spins, 2 * n + j, e1 * (c - yz * y) + (one - e1))
                total_x, total_y = total_x + a, total_y + b
            out[atom, s] = complex(total(total_x), total(total_y)) * decays[2][atom, s]


@compiled(fastmath=True)
def _series(responses: Array, tissues: Array, interleaves: Array, out: Array) -> None:
    for voxel in range(len(responses)):
        for s in range(len(interleaves)):
            value = np.complex64(0)
            for t in range(len(tissues)):
                value += responses[voxel, t, interleaves[s]] * tissues[t, s]
            out[0, voxel, s], out[1, voxel, s] = value.real, value.imag


@kernel
def _keep_largest(products: Array, first: int, tops: Array, best: Array) -> None:
    """`products` has the real parts for all voxels in its upper rows, then the imaginary parts."""
    n_voxels, n_atoms = len(tops), products.shape[1]
    for voxel in range(n_voxels):
        top = splat(0.0)
        for at in range(voxel * n_atoms, (voxel + 1) * n_atoms, WIDTH):
            x, y = load(products, at), load(products, n_voxels * n_atoms + at)
            top = maximum(top, x * x + y * y)
        if largest(top) > tops[voxel]:
            for atom in range(n_atoms):
                power = products[voxel, atom] ** 2 + products[n_voxels + voxel, atom] ** 2
                if power > tops[voxel]:
                    tops[voxel], best[voxel] = power, first + atom
