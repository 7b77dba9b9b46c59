"""What each coil receives from a phantom at each sample of the fingerprint.

    y_tc(k, u) = sum over r and j of  s_c(r) exp(i phase(r)) f_j(r) m0_j m_j(t; B1(r))
                                      exp(-2 pi i k.r - 2 pi i (B0(r) + shift_j) u - u / T2_j)

Compartment j fills the share f_j of a point, and u is the time of the sample. The sum runs over a
grid twice as fine as the maps, so that the data holds partial volumes and ringing that no
reconstruction on their grid has made. Its series in t and in u are summed until they converge.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import make_interp_spline

from mrfcore._support.chebyshev import Axis
from mrfcore._support.threads import one_thread, parallel_map
from mrfcore._support.values import Array
from mrfcore.scanner.bloch.fast import simulate_fast
from mrfcore.scanner.bloch.fat import shift_hz
from mrfcore.scanner.bloch.interpolation import InterpolatedSignals
from mrfcore.scanner.bloch.parameters import TissueParameters
from mrfcore.scanner.bloch.tissue_models import TissueModel
from mrfcore.scanner.phantom.compartments import Compartment
from mrfcore.scanner.phantom.head import Head
from mrfcore.scanner.pulseq.program import Program
from mrfcore.scanner.raw.sampling import Sampling

FINER = 2
_B1_NODES, _MAP_NODES, _MAP_RANK = 6, 20, 32
_LEFT_OUT = 1e-7  # of the signal's energy
_TOLERANCE = 1e-4  # of the series in the sample's time


@dataclass(frozen=True, eq=False)
class Subject:
    """A phantom on the fine grid, with all that is the same for every readout.

    `coils` (n_coils, n, n) include the background phase, and the size of a point relative to a
    voxel of the maps. `b0` is in Hz. Without `decay`, the signal stays constant during a readout.
    """

    compartments: list[Compartment]
    b1: Array
    b0: Array
    coils: Array
    field_strength: float
    decay: bool
    model: TissueModel

    @classmethod
    def of(
        cls,
        head: Head,
        matrix: int,
        n_coils: int,
        field_strength: float,
        decay: bool,
        model: TissueModel,
    ) -> "Subject":
        size = FINER * matrix
        present = [part for part in head.compartments(size) if part.fraction.any()]
        if not present:
            raise ValueError("the phantom is empty, or lies outside the field of view")
        coils = head.coils(size, n_coils) * np.exp(1j * head.phase(size)) / FINER**2
        fields = head.b1(size), head.b0(size), coils.astype(np.complex64)
        return cls(present, *fields, field_strength, decay, model)


def received(program: Program, subject: Subject, sampling: Sampling) -> Array:
    """(n_readouts, n_coils, n_samples), in units of the m0 of one voxel of the maps' grid."""
    shape = program.n_readouts, len(subject.coils), sampling.k.shape[1]
    samples = np.zeros(shape, np.complex64)
    for ppm in {part.ppm for part in subject.compartments}:
        parts = [part for part in subject.compartments if part.ppm == ppm]
        _add_species(samples, program, subject, sampling, parts)
    return samples


def _add_species(
    samples: Array, program: Program, subject: Subject, sampling: Sampling, parts: list[Compartment]
) -> None:
    """Compartments with one chemical shift share their time courses, and so their transforms."""
    masks = [part.fraction > 0 for part in parts]
    inside, size = np.any(masks, axis=0), len(subject.b0)
    te = np.array([readout.te for readout in program.readouts])
    series = _series(program, subject, parts, masks, te - te.mean())
    courses = _courses(series)
    images = [(courses.conj().T @ signals @ amounts).astype("c8") for signals, amounts in series]
    middle = (subject.b0[inside].min() + subject.b0[inside].max()) / 2
    decays = [subject.decay / _at(part.t2, mask) for part, mask in zip(parts, masks, strict=True)]
    fastest = np.pi * np.ptp(subject.b0[inside]) + max(map(np.max, decays))
    axis = _time_axis(sampling.time, fastest)
    frequency = middle + shift_hz(parts[0].ppm, subject.field_strength)
    weights = np.moveaxis(axis.weights(sampling.time), -1, 0)
    weights = (weights * np.exp(-2j * np.pi * frequency * sampling.time)).astype(np.complex64)
    reach = [np.abs(at - size / 2).max() + 1 for at in np.nonzero(inside)]
    box = tuple(slice(max(size // 2 - int(n), 0), size // 2 + int(n)) for n in reach)
    groups = sampling.readouts_of_interleaves()

    def receive(coil: int) -> None:
        seen = subject.coils[coil][box]
        nufft = sampling.nufft(seen.shape, size)
        spectra = np.array([nufft.forward(seen * image) for image in maps]) * weight
        for interleaf, t in enumerate(groups):
            samples[t, coil] += courses[t] @ spectra[:, interleaf]

    for time, weight in zip(axis.nodes, weights, strict=True):  # noqa: B007
        maps = np.zeros((courses.shape[1], size, size), np.complex64)
        for mask, image, decay in zip(masks, images, decays, strict=True):
            maps[:, mask] += image * np.exp(-decay * (time - te.mean()))
        maps = maps[:, *box] * np.exp(-2j * np.pi * (subject.b0[box] - middle) * time).astype("c8")
        with one_thread():
            parallel_map(receive, range(len(subject.coils)))


def _at(values: float | Array, mask: Array) -> Array:
    return np.broadcast_to(values, mask.shape)[mask]


def _series(
    program: Program, subject: Subject, parts: list[Compartment], masks: list[Array], late: Array
) -> list[tuple[Array, Array]]:
    """For each compartment, its points' series as (n_readouts, n) signals times (n, n_points).

    With decay, readouts whose echoes are `late` (seconds) are taken back to the mean echo time.
    """
    b1 = subject.b1[np.any(masks, axis=0)]
    b1_range = b1.min() - 0.01, b1.max() + 0.01
    b1_nodes = np.interp(-np.cos(np.linspace(0, np.pi, _B1_NODES)), (-1, 1), b1_range)
    shares = make_interp_spline(b1_nodes, np.eye(_B1_NODES), _B1_NODES - 1)
    found = []
    for part, mask in zip(parts, masks, strict=True):
        if np.ndim(part.t1) == 0:
            model = TissueModel() if part.ppm else subject.model  # fat has no pool, and stays put
            shift = shift_hz(part.ppm, subject.field_strength)
            tissues = model.parameters(part.t1, part.t2, b1_nodes, off_resonance=shift)
            signals = simulate_fast(program, tissues) * np.exp(subject.decay * late / part.t2)
            signals, amounts = signals.T, shares(subject.b1[mask]).T
        else:
            points = TissueParameters(_at(part.t1, mask), _at(part.t2, mask), subject.b1[mask])
            signals, amounts = _mapped(program, subject, points, b1_range, late)
        found.append((signals, amounts * (part.fraction[mask] * _at(part.m0, mask))))
    return found


def _mapped(
    program: Program,
    subject: Subject,
    points: TissueParameters,
    b1_range: tuple[float, float],
    late: Array,
) -> tuple[Array, Array]:
    """Where every point has its own T1 and T2, from a dense interpolation between them."""
    ranges = [(times.min(), times.max()) for times in (points.t1, points.t2)]
    counts = _B1_NODES, _MAP_NODES, _MAP_NODES
    signals = InterpolatedSignals(program, b1_range, ranges[0], ranges[1], counts, subject.model)
    nodes = signals.nodes * np.exp(subject.decay * late / signals.t2.nodes[:, None])
    basis = np.linalg.svd(nodes.reshape(-1, nodes.shape[-1]), False)[2][:_MAP_RANK].T
    signals.nodes = (nodes @ basis.conj()).astype(np.complex64, order="C")
    return basis, signals(points).T


def _courses(series: list[tuple[Array, Array]]) -> Array:
    """(n_readouts, n): orthonormal time courses that hold all but `_LEFT_OUT` of the series."""
    roots = [signals @ np.transpose(np.linalg.qr(amounts.T, "r")) for signals, amounts in series]
    courses, sizes, _ = np.linalg.svd(np.hstack(roots), full_matrices=False)
    return courses[:, sizes**2 >= _LEFT_OUT * (sizes**2).sum()].astype(np.complex64)


def _time_axis(times: Array, rate: float) -> Axis:
    """Enough nodes to interpolate exp(z t) over `times`, for any |z| up to `rate` in 1/s."""
    low, high = float(times.min()), float(times.max())
    if not (size := rate * (high - low) / 4):
        return Axis((low, low), 1, None)
    enough = (
        n
        for n in range(2, 200)
        if n * math.log(size) - math.lgamma(n + 1) < math.log(_TOLERANCE / 4)
    )
    if (count := next(enough, None)) is None:
        raise ValueError(f"readouts over {(high - low) * 1e3:.0f} ms are too long for this phantom")
    return Axis((low, high), count, None)
