"""What the exported pulses do across the slice, in the form that `slice_kernel` takes."""

import math

import numpy as np
from numpy.polynomial import chebyshev
from scipy.spatial.transform import Rotation

from mrfcore._support.values import Array
from mrfcore.fast.simd import WIDTH, aligned
from mrfcore.scanner.design.slice_kernel import EVEN, ODD
from mrfcore.scanner.pulseq.pulses import waveforms
from mrfcore.scanner.pulseq.system import Scanner

_STEPS = 100  # of the excitation, each a rotation about a fixed axis
_N_POSITIONS = 40  # Chebyshev nodes across the slice, from which each spin is interpolated


class Excitation:
    """The rotation at each position, for amplitudes (flip angle x B1) up to `largest` radians.

    Spins at -z mirror those at z, so only half of the slice is kept.
    """

    def __init__(self, scanner: Scanner, largest: float) -> None:
        self._shapes = shapes = waveforms(scanner)
        self._thickness, self._n_terms = scanner.slice_thickness_mm * 1e-3, 3 + math.ceil(largest)
        duration = shapes.excitation.size * shapes.excitation_dwell
        # At large flip angles, a windowed sinc excites this far beyond its nominal edge.
        self.reach = self._thickness / 2 + 4 / (duration * shapes.slice_gradient)
        unit = chebyshev.chebpts1(_N_POSITIONS)
        a = largest * chebyshev.chebpts1(4 * self._n_terms)[2 * self._n_terms :]
        matrices = self._rotations(a, self.reach * (unit + 1) / 2)
        matrices[:, :, (0, 1, 2, 2), (2, 2, 0, 1)] /= a[:, None, None]
        powers = np.polyfit(a**2, matrices.reshape(len(a), -1), self._n_terms - 1)
        by_position = powers.reshape(self._n_terms, unit.size, -1).transpose(1, 0, 2)
        self._series = chebyshev.chebfit(unit, by_position.reshape(unit.size, -1), unit.size - 1)

    def spins(self, n_orders: float) -> tuple[Array, Array, Array]:
        """Enough spins to tell `n_orders` TRs of dephasing apart, for `slice_kernel.forward`."""
        n_blocks = math.ceil(n_orders * self._shapes.spoiling * self.reach / WIDTH)
        part = (np.arange(n_blocks * WIDTH) + 0.5) / (n_blocks * WIDTH)
        powers = chebyshev.chebvander(2 * part - 1, _N_POSITIONS - 1) @ self._series
        half = _precession(np.pi * self._shapes.spoiling * self.reach * part)
        whole = half[:, None] @ powers.reshape(part.size, -1, 3, 3) @ half[:, None]
        rotations = whole[(..., *np.transpose(EVEN + ODD))]
        exponents = 2 * np.arange(self._n_terms)[::-1, None] + np.array([0, 0, 0, 0, 1, 1])
        slopes = rotations * exponents
        slopes[..., :4] = np.roll(slopes[..., :4], 1, axis=1)  # they have one power of a^2 less
        share = 2 * self.reach / (part.size * self._thickness)
        return _in_blocks(rotations), _in_blocks(slopes), _in_blocks(share * half[:, :2, 1])

    def _rotations(self, amplitudes: Array, positions: Array) -> Array:
        """(n_amplitudes, n_positions, 3, 3), as if the pulse acted all at once at its centre."""
        shapes = self._shapes
        steps = np.array_split(shapes.excitation.real, _STEPS)
        by_time = 2 * np.pi * shapes.slice_gradient * shapes.excitation_dwell * positions
        axes = np.zeros((amplitudes.size, positions.size, 3))
        total = Rotation.identity(amplitudes.size * positions.size)
        for step in steps:
            axes[..., 0] = amplitudes[:, None] * step.sum() / shapes.excitation.real.sum()
            axes[..., 2] = by_time * step.size
            total = Rotation.from_rotvec(-axes.reshape(-1, 3)) * total
        undo = _precession(-by_time * shapes.excitation.size / 2)
        return undo @ total.as_matrix().reshape(*axes.shape, 3) @ undo


def inverted_mz(scanner: Scanner, t1: Array, t2: Array, b1: Array) -> Array:
    """Mz as if the adiabatic inversion acted at its centre, from simulating it with relaxation.

    Recovery from that value gives the true Mz at any time after the pulse. The crusher spoils Mxy.
    """
    shapes = waveforms(scanner)
    raster = shapes.inversion_dwell
    levels, which = np.unique(b1, return_inverse=True)
    fields = -2 * np.pi * raster * np.outer(shapes.inversion.conj(), levels).ravel()
    turns = Rotation.from_rotvec(np.column_stack([fields.real, fields.imag, 0 * fields.real]))
    keep = np.exp(-raster / np.stack([t2, t2, t1], axis=1))
    m = np.tile([0.0, 0.0, 1.0], (t1.size, 1))
    for turn in turns.as_matrix().reshape(-1, levels.size, 3, 3):
        m = keep * np.einsum("aij,aj->ai", turn[which], m)
        m[:, 2] += 1 - keep[:, 2]
    return 1 + (m[:, 2] - 1) * np.exp(shapes.inversion.size * raster / (2 * t1))


def _precession(angles: Array) -> Array:
    """(n, 3, 3): left-handed turns about z."""
    return Rotation.from_rotvec(np.outer(angles, (0, 0, -1))).as_matrix()


def _in_blocks(by_spin: Array) -> Array:
    """From (n_spins, ...) to single-precision (n_blocks, ..., 16)."""
    blocks = np.moveaxis(by_spin.reshape(-1, WIDTH, *by_spin.shape[1:]), 1, -1)
    out = aligned(*blocks.shape)
    out[:] = blocks
    return out
