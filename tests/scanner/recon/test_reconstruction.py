"""Each step of the reconstruction against its definition, and the whole against known objects."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from raw_files import ELLIPSES, FOV, MATRIX, Scan, errors, export, robust, white

import mrfcore
from mrfcore._support.threads import use_threads
from mrfcore.physics.tissues import relaxation_times
from mrfcore.scanner.bloch.fast import play
from mrfcore.scanner.bloch.interpolation import InterpolatedSignals
from mrfcore.scanner.bloch.parameters import TissueParameters
from mrfcore.scanner.phantom.head import PURE, Head, relative_errors
from mrfcore.scanner.phantom.scan import scan_head
from mrfcore.scanner.pulseq.reading import read_program
from mrfcore.scanner.raw.data import RawData
from mrfcore.scanner.raw.sampling import Sampling, nominal_paths
from mrfcore.scanner.recon import coils, toeplitz
from mrfcore.scanner.recon.atoms import Atoms, Nodes
from mrfcore.scanner.recon.encoding import Encoding
from mrfcore.scanner.recon.off_resonance import OffResonance
from mrfcore.scanner.recon.pipeline import reconstruct
from mrfcore.scanner.recon.prior import penalty

OFF_GRID = (
    mrfcore.Tissue("WM", 0.833, 0.0437, 0.75),
    mrfcore.Tissue("GM", 1.347, 0.0643, 0.85),
    mrfcore.Tissue("CSF", 3.3, 1.7),
)


def sampled(paths, matrix):
    return Sampling.of(paths, [np.zeros(len(path)) for path in paths], matrix)


@pytest.fixture(scope="module")
def scan(tmp_path_factory):
    return Scan.of(export(tmp_path_factory.mktemp("scan"), robust(240)))


@pytest.mark.parametrize("kind", [float, complex])
@pytest.mark.parametrize(("hz", "tolerance"), [(0, 1e-3), (150, 1e-2)])
def test_the_operators_are_those_of_the_exact_transform(rng, kind, hz, tolerance):
    paths, times = list(white(rng, (3, 40)) * 2.5), np.linspace(0, 4e-3, 40)
    sampling = Sampling.of([paths[j] for j in (0, 1, 2, 1, 0, 1)], [times] * 6, 16)
    assert sampling.interleaf.tolist() == [0, 1, 2, 1, 0, 1]
    basis = white(rng, (6, 2)) if kind is complex else rng.standard_normal((6, 2))
    images, maps = white(rng, (2, 16, 16)).astype("c8"), white(rng, (3, 16, 16)).astype("c8")
    b0, encoding = hz * rng.uniform(-0.5, 1, (16, 16)), Encoding.on_resonance(sampling)
    if hz:
        encoding = Encoding(sampling, OffResonance.of(b0, b0 < np.inf, sampling))
    x, y = np.indices((16, 16)) - 8
    k = sampling.k[sampling.interleaf][..., None, None]
    waves = np.exp(-2j * np.pi * ((k.real * x + k.imag * y) / 16 + b0 * times[:, None, None]))
    samples = np.einsum("tr,rij,cij,tsij->tcs", basis, images, maps, waves)
    found = encoding.project(images, maps, basis)
    assert np.linalg.norm(found - samples) < tolerance * np.linalg.norm(samples)
    weighted = samples * sampling.weights[sampling.interleaf][:, None]
    exact = np.einsum("tr,tcs,tsij->crij", basis.conj(), weighted, waves.conj())
    found = encoding.back_project(samples.astype("c8"), basis)
    assert np.linalg.norm(found - exact) < tolerance * np.linalg.norm(exact)
    exact = (exact * maps.conj()[:, None]).sum(axis=0)
    kernels = toeplitz.transfer(encoding, basis, (16, 16))
    found = toeplitz.normal_operator(kernels, maps, encoding.field.phases)(images)
    assert np.linalg.norm(found - exact) < tolerance * np.linalg.norm(exact)


def test_areas_are_those_of_rings_and_of_a_grid():
    spiral = mrfcore.spiral(64, 12)
    np.testing.assert_allclose(sampled(spiral.k, 64).area[:, 5:-1], spiral.area[:, 5:-1], 0.02)
    lines = np.add.outer(np.arange(-32, 32) / 2, 1j * np.arange(-32, 32) / 2)
    np.testing.assert_allclose(sampled(lines, 32).area[16:-16, 16:-16], 0.25, 0.01)


def test_the_penalty_is_its_formula(rng):
    estimate, images = (white(rng, (2, 5, 6)).astype("c8") for _ in range(2))

    def padded(x):
        return np.pad(np.concatenate([x.real, x.imag]), ((0, 0), (1, 1), (1, 1)), "edge")

    total, both = 0, (padded(estimate) / 0.7, padded(images))
    for i, j, down, across in product(range(1, 6), range(1, 7), (-1, 1), (-1, 1)):
        before, now = (
            np.array([x[:, i + down, j], x[:, i, j + across]]) - x[:, i, j] for x in both
        )
        total += sum(d @ np.linalg.solve(np.eye(4) + before.T @ before / 2, d) for d in now) / 4
    assert np.vdot(images, penalty(estimate, 0.7, 3.0)(images)).real == pytest.approx(
        3 * total, 1e-4
    )


def test_whitening_undoes_coupling_and_drops_a_dead_channel(rng):
    coupling = white(rng, (4, 4)) + 4 * np.eye(4)
    coupling[2] = 0
    whiten = coils.whitener(1e-9 * coupling @ white(rng, (4, 20_000)))
    sizes = np.linalg.svd(whiten @ coupling * 1e-9, compute_uv=False)
    np.testing.assert_allclose(sizes, [1, 1, 1, 0], atol=0.03)


def test_matching_finds_values_between_the_nodes_at_any_scale_and_phase(scan, rng):
    nodes = Nodes.of(
        InterpolatedSignals(scan.program, (0.8, 1.2), (0.05, 5), (0.005, 2.5)), (0.8, 1.2)
    )
    atoms = Atoms(nodes, nodes.basis(8)[0])
    t1, t2, b1 = rng.uniform((0.3, 0.02, 0.8), (2.5, 0.25, 1.2), (20, 3)).T
    match = atoms.match(3 * np.exp(0.7j) * play(scan.program, t1, t2, b1) @ atoms.basis.conj(), b1)
    np.testing.assert_allclose([match.t1, match.t2], [t1, t2], rtol=0.005)
    np.testing.assert_allclose(np.abs(match.m0), 3, rtol=0.005)


def test_the_scan_is_the_sum_over_points_with_the_stated_noise(scan):
    head, n = Head(rotation=0.5), 2 * MATRIX
    clean = np.array(scan_head(scan.program, head, n_coils=2, noise=0).readouts)
    tissue, i, j = np.nonzero(fractions := head.fractions(n))
    t1, t2 = relaxation_times(head.tissues)[tissue].T
    signals = InterpolatedSignals(scan.program, (0.6, 1.3), (0.8, 3), (0.04, 2), (8, 8, 12))
    amounts = fractions[tissue, i, j] * np.array([t.m0 for t in head.tissues])[tissue] / 4
    seen = head.coils(n, 2)[:, i, j] * np.exp(1j * head.phase(n)[i, j]) * amounts
    series, place = (
        signals(TissueParameters(t1, t2, head.b1(n)[i, j])),
        (i - n / 2 + 1j * (j - n / 2)) * FOV / n,
    )
    for t in (3, 150):
        exact = seen * series[:, t] @ np.exp(-2j * np.pi * np.outer(place.conj(), scan.k[t]).real)
        assert np.linalg.norm(clean[t] - exact) < 0.01 * np.linalg.norm(exact)
    noisy = scan_head(scan.program, head, n_coils=2, noise=0.02)
    sampling = sampled([k * FOV for k in nominal_paths(scan.program)], MATRIX)
    noise = (np.array(noisy.readouts) - clean).astype("c8")
    gridded = Encoding.on_resonance(sampling).back_project(noise, np.eye(240, 20))
    assert gridded.real.std() == pytest.approx(0.02, rel=0.03)
    assert noisy.noise.std() == pytest.approx(noise.std(), rel=0.03)


@pytest.mark.parametrize(
    ("method", "most"), [("subspace", 0.012), ("plain", 0.03), ("gridding", 0.08)]
)
def test_each_method_recovers_the_ellipses(scan, method, most):
    maps = reconstruct(scan.raw(), scan.program, 0.9, method=method)
    assert errors(maps.t1, maps.t2).max() < most
    assert np.median(maps.quality[maps.m0 > 0.5]) > 0.99
    assert maps.m0[24, 18] == pytest.approx(ELLIPSES[0][4], rel=0.15)


def test_the_maps_hold_in_any_unit_and_on_any_number_of_threads(scan):
    raw = scan.raw()
    with use_threads(1):
        first = reconstruct(raw, scan.program, 0.9)
    with use_threads(3):
        np.testing.assert_array_equal(reconstruct(raw, scan.program, 0.9).t2, first.t2)
    for unit in (1e-15, 1e15):
        scaled = RawData(
            tuple((unit * y).astype("c8") for y in raw.readouts),
            unit * raw.noise,
            ideal=True,
        )
        maps = reconstruct(scaled, scan.program, 0.9)
        assert np.median(np.abs(maps.t2 - first.t2)[first.m0 > 0.5]) < 1e-5
        assert maps.m0.max() == pytest.approx(unit * first.m0.max(), rel=0.01)


@pytest.mark.parametrize(("n_coils", "scans"), [(1, True), (64, True), (8, False)])
def test_coupled_coils_with_one_that_is_very_noisy(scan, rng, n_coils, scans):
    readouts, noise = scan.samples(n_coils)
    if n_coils > 1:
        readouts[:, 0] += 30 * white(rng, readouts[:, 0].shape)
        noise[0] += 30 * white(rng, noise[0].shape)
    coupling = np.eye(n_coils) + 0.2 * white(rng, (n_coils, n_coils)) / n_coils**0.5
    raw = RawData(tuple(coupling @ readouts), coupling @ noise if scans else None, ideal=True)
    # Among so many, the checks would take the noisy coil for a dead one, and leave it out.
    maps = reconstruct(raw, scan.program, 0.9, checks=n_coils < 64)
    assert errors(maps.t1, maps.t2).max() < 0.03


def test_the_other_sign_turns_the_maps_unless_it_is_stated(scan):
    raw = scan.raw(k=-scan.k)
    wrong, right = (reconstruct(raw, scan.program, 0.9, sign=sign) for sign in (-1, 1))
    assert errors(right.t1, right.t2).max() < 0.012 and errors(wrong.t1, wrong.t2).max() > 0.3


def test_b1_from_the_data_and_the_price_of_ignoring_it(tmp_path):
    scan = Scan.of(export(tmp_path, robust()))
    for method in ("subspace", "gridding"):
        maps = reconstruct(scan.raw(), scan.program, "auto", method=method)
        assert np.median(maps.b1[maps.m0 > 0.5]) == pytest.approx(0.9, abs=0.01)
    with pytest.warns(UserWarning, match="B1 is taken as 1"):
        maps = reconstruct(scan.raw(), scan.program)
    assert errors(maps.t1, maps.t2)[:, 1].min() > 0.04


def test_a_sequence_that_cannot_tell_b1_and_data_of_another_sequence(scan, tmp_path):
    flat = Scan.of(export(tmp_path, mrfcore.Sequence(np.full(240, 0.25), np.full(240, 0.012))))
    with pytest.warns(UserWarning) as caught:
        reconstruct(flat.raw(), flat.program, "auto")
    assert "can hardly tell B1" in str(caught[0].message)
    with pytest.raises(ValueError, match="fits no tissue under played.seq"):
        reconstruct(scan.raw(), flat.program, 1.0)


def test_rf_phases_of_either_sense_and_interleaves_that_never_repeat(tmp_path):
    sequence = replace(robust(240), rf_phase=0.8 * np.sin(np.arange(240) / 9) ** 3)
    scan = Scan.of(export(tmp_path, sequence))
    k = scan.k[0] * np.exp(2.39996j * np.arange(240))[:, None]
    maps = reconstruct(replace(scan.raw(k=k), k=tuple(k)), scan.program, 0.9)
    assert errors(maps.t1, maps.t2).max() < 0.02
    conjugate = replace(scan, signals=scan.signals.conj()).raw()
    with pytest.warns(UserWarning, match="RF phases turn the other way"):
        maps = reconstruct(conjugate, scan.program, 0.9)
    assert errors(maps.t1, maps.t2).max() < 0.03


@pytest.mark.parametrize(
    ("method", "low", "high"), [("gridding", 0.9, 1.1), ("subspace", 0.8, 1.4)]
)
def test_the_bootstrap_gives_the_spread_of_repeated_scans(scan, method, low, high):
    raws = [scan.raw(sigma=0.5, seed=seed) for seed in range(8)]
    repeats = [reconstruct(raw, scan.program, 0.9, method=method) for raw in raws]
    maps = reconstruct(raws[0], scan.program, 0.9, method=method, bootstrap=8)
    for name in ("t1", "t2"):
        spread = np.std([getattr(other, name) for other in repeats], axis=0, ddof=1)
        found, inside = getattr(maps, f"{name}_sd"), maps.m0 > 0.6
        assert low < np.median(found[inside]) / np.median(spread[inside]) < high


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"b1": 90.0}, "B1 is a factor"),
        ({"b1": "map.nii"}, "read_b1"),
        ({"b1": np.ones((8, 8))}, "shape"),
        ({"method": "tv"}, "unknown method"),
        ({"rank": 99}, "too many coefficient"),
        ({"matrix": 49}, "even"),
        ({"matrix": 1024, "rank": 32}, "too many bytes"),
        ({"field_of_view": 300}, "implausible"),
        ({"bootstrap": 1}, "at least 2"),
        ({"bootstrap": 10**9}, "too many bootstrap"),
    ],
)
def test_bad_arguments(scan, arguments, cause):
    with pytest.raises(ValueError, match=cause):
        reconstruct(scan.raw(), scan.program, **{"b1": 0.9} | arguments)


def test_bad_data(scan):
    readouts, noise = scan.samples()
    with pytest.raises(ValueError, match="has none"):
        reconstruct(RawData(tuple(readouts)), scan.program, 0.9, bootstrap=4)
    with pytest.raises(ValueError, match="has 239 readouts"):
        reconstruct(RawData(tuple(readouts[1:])), scan.program, 0.9)
    with pytest.raises(ValueError, match="no signal"):
        reconstruct(RawData(tuple(0 * readouts), noise), scan.program, 0.9)
    readouts[6, 1, 2] = np.nan
    with pytest.raises(ValueError, match="readout 7 holds NaN"):
        reconstruct(RawData(tuple(readouts)), scan.program, 0.9)


@pytest.mark.parametrize(
    ("name", "most", "t2_bias"), [("standard", 8.7, 0.04), ("robust", 7.1, 0.06)]
)
def test_a_whole_head_beats_plain_conjugate_gradients_and_keeps_its_lesion(
    tmp_path, name, most, t2_bias
):
    sequence = robust() if name == "robust" else mrfcore.standard_sequence(480)
    program = read_program(export(tmp_path, sequence, 256, 48))
    head = Head("icbm100", 3, OFF_GRID, rotation=0.7, lesion_mm=6)
    raw, b1 = scan_head(program, head), "auto" if name == "robust" else head.b1()
    maps = reconstruct(raw, program, b1)
    plain = reconstruct(raw, program, b1, method="plain", coils=head.coils())
    ours, theirs = (relative_errors(m.t1, m.t2, head)[:2].mean() for m in (maps, plain))
    assert ours < 0.6 * min(theirs, most)
    pure = head.fractions() >= PURE
    for i, bounds in ((0, (0.02, t2_bias)), (1, (0.02, t2_bias)), (3, (0.05, 0.06))):
        found = np.median([maps.t1[pure[i]], maps.t2[pure[i]]], axis=1)
        assert (np.abs(found / relaxation_times(head.tissues)[i] - 1) < bounds).all()
