"""`reconstruct`: from raw data and the program that was played to maps of T1, T2 and m0."""

import warnings
from dataclasses import replace
from functools import lru_cache

import numpy as np

from mrfcore._support.limits import check_limit
from mrfcore._support.progress import Report, reporter
from mrfcore._support.threads import one_thread
from mrfcore._support.values import Array, check_choice, check_count
from mrfcore.scanner.bloch.interpolation import InterpolatedSignals
from mrfcore.scanner.images.field_map import FieldMap
from mrfcore.scanner.images.maps import Maps
from mrfcore.scanner.pulseq.program import Program
from mrfcore.scanner.raw.data import RawData
from mrfcore.scanner.recon import b1_estimate
from mrfcore.scanner.recon.atoms import T1_RANGE, T2_RANGE, Atoms, Nodes
from mrfcore.scanner.recon.b1_map import checked_b1
from mrfcore.scanner.recon.imaging import MAX_RANK, METHODS, OTHER_SPELLINGS, Imager, choose_rank
from mrfcore.scanner.recon.measurement import Measurement

MAX_BOOTSTRAP = 1000
_FEWEST_READOUTS = 8


def reconstruct(
    raw: RawData,
    program: Program,
    b1: FieldMap | Array | float | str | None = None,
    *,
    method: str = "regularised",
    rank: int | None = None,
    coils: Array | None = None,
    sign: int = -1,
    matrix: int | None = None,
    field_of_view: float | None = None,
    bootstrap: int = 0,
    seed: int = 0,
    progress: bool = False,
) -> Maps:
    """Reconstruct `raw`, and match it to the dictionary that `program` plays.

    - `b1`: the flip angle over the nominal one. A map from `read_b1`, an array on the maps' grid,
      a number, or "auto" to estimate it from the data. None takes 1, with a warning.
    - `method`: "regularised" (also spelt "subspace") and "plain" are subspace reconstructions, the
      second by 12 iterations of conjugate gradients alone. "gridding" is the paper's.
      `rank` is the number of coefficient images.
    - `coils`: true sensitivities (n_coils, matrix, matrix). By default they are estimated.
    - `sign`: the signal is exp(sign 2 pi i k.r).
    - `matrix`, `field_of_view` (metres): the grid. By default it is the program's.
    - `bootstrap`: how many times to repeat with resampled noise scans added, drawn by `seed`.
    - `progress`: print each step.
    """
    method = OTHER_SPELLINGS.get(method, method)
    check_choice("method", method, METHODS)
    check_count("the seed", seed, 0)
    if bootstrap:
        check_count("the number of bootstrap repeats", bootstrap, 2)
        check_limit("bootstrap repeats", bootstrap, MAX_BOOTSTRAP)
    if rank is not None:
        check_count("the rank", rank, 3)
        check_limit("coefficient images", rank, min(MAX_RANK, len(raw.readouts)))
    check_count("the number of readouts", len(raw.readouts), _FEWEST_READOUTS)
    report = reporter(progress)
    data = Measurement.of(raw, program, sign, matrix, field_of_view)
    if bootstrap and data.noise is None:
        raise ValueError("the bootstrap resamples noise scans, and the data has none")
    field, b1_range = checked_b1(b1, data)

    report(f"Simulating the dictionary of {program.name}")
    nodes, basis, left = simulated_dictionary(data, program, b1_range)

    def prepare(method: str) -> Imager:
        some = basis[:, : rank or choose_rank(method, left, len(basis), field is None)]
        return Imager(data, Atoms(nodes, some), method, coils)

    report("Gridding, and estimating the coils" if coils is None else "Gridding")
    # Gridding leaves too much aliasing to tell B1.
    imager = prepare("regularised" if field is None and method == "gridding" else method)
    images = imager.images(report)
    if field is None:
        report("Estimating B1")
        found = b1_estimate.estimate_b1(images, imager.atoms, data.voxel, refine=method != "plain")
        field = imager.spread(found[imager.inside])
        field[field == 0] = 1
        b1_estimate.warn_if_unsure(found, images, imager.atoms, program.name)
        if imager.method != method:
            imager = prepare(method)
            images = imager.images(report)
    report("Matching")
    maps = _match(imager, images, field)
    if bootstrap:
        rng = np.random.default_rng(seed)
        maps = _with_precision(maps, imager, field, bootstrap, rng, report)
    if b1 is None:
        warnings.warn(
            "B1 is taken as 1. Where it is really 0.8 or 1.2, as across a head at 3 T, T2 can be "
            "wrong by 30% or more: pass --b1 with a map, or --b1 auto",
            stacklevel=2,
        )
    return maps


@lru_cache(maxsize=2)
def _simulated(program: Program, b1_range: tuple[float, float]) -> Nodes:
    counts = 4 + round(5 * (b1_range[1] - b1_range[0])), 11, 13
    return Nodes.of(InterpolatedSignals(program, b1_range, T1_RANGE, T2_RANGE, counts), b1_range)


def simulated_dictionary(
    data: Measurement, program: Program, b1_range: tuple[float, float]
) -> tuple[Nodes, Array, Array]:
    """The nodes, their basis and the energy that it leaves, checked against the data."""
    nodes = _simulated(program, b1_range)
    if len(data.columns) < program.n_readouts:
        nodes = replace(nodes, signals=nodes.signals[..., data.columns])
    with one_thread():
        basis, left = nodes.basis(MAX_RANK)
    main = basis[:, : min(12, len(basis) // 2)]
    if data.unexplained(main.conj()) + 0.02 < 0.7 * data.unexplained(main):
        warnings.warn(
            "the data's RF phases turn the other way from the dictionary's, which is conjugated "
            "to fit. If the maps are also turned by 180 degrees, change --sign",
            stacklevel=3,
        )
        nodes, basis, main = replace(nodes, signals=nodes.signals.conj()), basis.conj(), main.conj()
    data.check_fit(main, program.name)
    return nodes, basis, left


def _match(imager: Imager, images: Array, field: Array) -> Maps:
    series = images[:, imager.inside].T
    b1 = field[imager.box][imager.inside].clip(*imager.atoms.b1_range)
    match = imager.atoms.match(series, b1)
    energy = np.maximum((np.abs(series) ** 2).sum(axis=1), 1e-30)
    quality = np.sqrt((1 - match.misfit / energy).clip(0))
    m0 = np.abs(match.m0) / imager.gain[imager.inside]
    t1, t2, m0, b1, quality = map(imager.spread, (match.t1, match.t2, m0, b1, quality))
    return Maps(t1, t2, m0, b1, quality, imager.data.affine)


def _with_precision(
    maps: Maps,
    imager: Imager,
    field: Array,
    repeats: int,
    rng: np.random.Generator,
    report: Report,
) -> Maps:
    """The paper's bootstrap: the standard deviation of the maps when resampled noise is added to
    the data.
    """
    samples, noise = imager.data.samples, imager.data.noise
    assert noise is not None
    total, squares = np.zeros((2, 2, *maps.t1.shape))
    for i in range(repeats):
        report(f"Bootstrap: {i + 1} of {repeats}")
        drawn = noise[:, rng.integers(noise.shape[1], size=samples[:, 0].shape)].swapaxes(0, 1)
        again = _match(imager, imager.images(reporter(False), drawn), field)
        change = np.array([again.t1 - maps.t1, again.t2 - maps.t2])
        total += change
        squares += change**2
    t1_sd, t2_sd = np.sqrt((squares - total**2 / repeats).clip(0) / (repeats - 1))
    return replace(maps, t1_sd=t1_sd, t2_sd=t2_sd)
