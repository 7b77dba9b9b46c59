"""Scan a head phantom: what each coil receives at each sample of a Pulseq program.

    y_tc(k) = sum over r of  s_c(r) exp(i phase(r)) sum_j f_j(r) m0_j m_j(t; B1(r)) exp(-2 pi i k.r)

Tissue j fills the share f_j of a point. The sum runs over a grid twice as fine as the maps, so
that the data holds partial volumes and ringing that no reconstruction on their grid has made.
"""

import numpy as np
from scipy.interpolate import make_interp_spline

from mrfcore._support.limits import check_limit
from mrfcore._support.progress import reporter
from mrfcore._support.threads import one_thread, parallel_map
from mrfcore._support.values import Array, check_count, check_number
from mrfcore.physics.spiral import FIELD_OF_VIEW
from mrfcore.physics.tissues import relaxation_times
from mrfcore.scanner.bloch.fast import simulate_fast
from mrfcore.scanner.bloch.parameters import TissueParameters
from mrfcore.scanner.images.maps import Maps
from mrfcore.scanner.phantom.head import N_COILS, NOISE, Head
from mrfcore.scanner.pulseq.program import Program
from mrfcore.scanner.pulseq.slab import find_slab
from mrfcore.scanner.raw.data import MAX_COILS, MAX_RAW_BYTES, RawData
from mrfcore.scanner.raw.sampling import Sampling, nominal_paths, resolved_matrix

_FINER = 2
_B1_NODES = 6
_LEFT_OUT = 1e-7  # of the signal's energy
_NOISE_SAMPLES = 8192


def scan_head(
    program: Program,
    head: Head | None = None,
    *,
    n_coils: int = N_COILS,
    noise: float = NOISE,
    seed: int = 0,
    progress: bool = False,
) -> RawData:
    """Simulate the scan of `head`, by default `Head()`, with `program` and `n_coils` coils.

    `noise` is the standard deviation of the real or imaginary part of one gridded frame,
    where m0 is 1, and `seed` draws it. The program's noise scans come first, or else 8192 samples
    of noise. Off-resonance, and decay during a readout, are left out. `progress` prints each step.
    """
    head = head or Head()
    check_count("the number of coils", n_coils)
    check_limit("coils", n_coils, MAX_COILS)
    check_number("the noise", noise, 0)
    check_count("the seed", seed, 0)
    paths = nominal_paths(program)
    check_limit("bytes of raw data", 8 * n_coils * len(paths) * max(map(len, paths)), MAX_RAW_BYTES)
    if len(np.unique(find_slab(program).centres)) > 1:
        raise ValueError(f"{program.name} excites several slices, and a head phantom has only one")
    matrix = resolved_matrix(paths, FIELD_OF_VIEW)
    times = [readout.sample_times for readout in program.readouts]
    sampling = Sampling.of((path * FIELD_OF_VIEW for path in paths), times, matrix)
    report = reporter(progress)
    report(f"Simulating {program.name}")
    courses, maps = _components(program, head, _FINER * matrix)
    report(f"Receiving with {n_coils} coils")
    samples = _received(courses, maps, head.coils(_FINER * matrix, n_coils), sampling)
    rng, sigma = np.random.default_rng(seed), np.float32(noise / sampling.noise_gain)

    def draw(n: int) -> Array:
        return sigma * rng.standard_normal((n_coils, 2 * n), np.float32).view(np.complex64)

    scans = draw(sum(program.noise_samples) or _NOISE_SAMPLES)
    for readout in samples:
        readout += draw(readout.shape[1])
    readouts = tuple(y[:, : len(path)] for y, path in zip(samples, paths, strict=True))
    thickness = program.field_of_view[2] if program.field_of_view else None
    return RawData(readouts, scans, field_of_view=FIELD_OF_VIEW, thickness=thickness, matrix=matrix)


def true_maps(head: Head, raw: RawData) -> Maps:
    """What `scan_head` scanned. A voxel has its main tissue's times, whose share is `quality`."""
    assert raw.matrix is not None
    fractions = head.fractions(raw.matrix)
    t1, t2 = relaxation_times(head.tissues).T[:, fractions.argmax(axis=0)] * (
        fractions.sum(0) > 0.5
    )
    m0 = np.tensordot([tissue.m0 for tissue in head.tissues], fractions, 1)
    affine = raw.pose.affine(raw.matrix, FIELD_OF_VIEW, raw.thickness or 0.005)
    return Maps(t1, t2, m0, head.b1(raw.matrix), fractions.max(axis=0), affine)


def _components(program: Program, head: Head, size: int) -> tuple[Array, Array]:
    """The phantom's series as a short sum: time courses (n_readouts, n) times maps (n, size,
    size).
    """
    fractions, b1 = head.fractions(size), head.b1(size)
    inside = fractions.any(axis=0)
    low, high = b1[inside].min() - 0.01, b1[inside].max() + 0.01
    nodes = low + (high - low) * (1 - np.cos(np.linspace(0, np.pi, _B1_NODES))) / 2
    shares = make_interp_spline(nodes, np.eye(_B1_NODES), _B1_NODES - 1)(b1[inside]).T
    m0 = np.array([tissue.m0 for tissue in head.tissues])[:, None, None]
    amounts = (m0 * fractions[:, None, inside] * shares).reshape(-1, inside.sum())
    t1, t2 = relaxation_times(head.tissues).repeat(_B1_NODES, axis=0).T
    signals = simulate_fast(program, TissueParameters(t1, t2, np.tile(nodes, len(head.tissues)))).T
    courses, sizes, _ = np.linalg.svd(signals @ np.transpose(np.linalg.qr(amounts.T, "r")), False)
    courses = courses[:, sizes**2 > _LEFT_OUT * (sizes**2).sum()]
    maps = np.zeros((courses.shape[1], size, size), np.complex64)
    maps[:, inside] = courses.conj().T @ signals @ amounts * np.exp(1j * head.phase(size)[inside])
    return courses.astype(np.complex64), maps


def _received(courses: Array, maps: Array, coils: Array, sampling: Sampling) -> Array:
    """(n_readouts, n_coils, n_samples), in units of the m0 of one voxel of the maps' grid."""
    samples = np.zeros((len(courses), len(coils), sampling.k.shape[1]), np.complex64)
    groups, size = sampling.readouts_of_interleaves(), maps.shape[-1]

    def receive(coil: int) -> None:
        nufft = sampling.nufft((size, size), size)
        seen = (coils[coil] / _FINER**2).astype(np.complex64)
        spectra = np.array([nufft.forward(seen * image) for image in maps])
        for interleaf, t in enumerate(groups):
            samples[t, coil] = courses[t] @ spectra[:, interleaf]

    with one_thread():
        parallel_map(receive, range(len(coils)))
    return samples
