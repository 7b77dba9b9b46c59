"""`scan_head`: the raw data that a scanner would save for a phantom, and the true maps."""

from dataclasses import replace

import numpy as np

from mrfcore._support.atomic import PathLike
from mrfcore._support.limits import check_limit
from mrfcore._support.progress import reporter
from mrfcore._support.values import Array, check_count, check_number
from mrfcore.physics.spiral import FIELD_OF_VIEW
from mrfcore.scanner.bloch.fat import FIELD_STRENGTH
from mrfcore.scanner.bloch.tissue_models import TissueModel
from mrfcore.scanner.gradients.reading import read_girf
from mrfcore.scanner.gradients.response import GradientResponse
from mrfcore.scanner.images.maps import Maps
from mrfcore.scanner.phantom.calibration import calibration_samples
from mrfcore.scanner.phantom.gradients import played_k, typical_response
from mrfcore.scanner.phantom.head import N_COILS, NOISE, Head
from mrfcore.scanner.phantom.signal import Subject, received
from mrfcore.scanner.pulseq.program import Program
from mrfcore.scanner.pulseq.slab import find_slab
from mrfcore.scanner.raw.data import MAX_COILS, MAX_RAW_BYTES, Pose, RawData
from mrfcore.scanner.raw.sampling import (
    Sampling,
    nominal_paths,
    resolved_matrix,
    stated_field_of_view,
)

MAX_NOISE = 1_000_000
_COARSE = 80  # voxels along a side, for the calibration's images
_NOISE_SAMPLES = 8192


def scan_head(
    program: Program,
    head: Head | None = None,
    *,
    n_coils: int = N_COILS,
    noise: float = NOISE,
    seed: int = 0,
    progress: bool = False,
    realistic: bool = False,
    girf: GradientResponse | PathLike | None = None,
    field_strength: float | None = None,
    tissue_model: TissueModel | str = "single",
) -> RawData:
    """Simulate the scan of `head`, by default `Head()`, with `program` and `n_coils` coils.

    `noise` is the standard deviation of the real or imaginary part of one gridded frame, where m0
    is 1, and `seed` draws it. The program's noise scans come first, or else 8192 samples of noise.
    `realistic` scans `head.realistic()`, with decay during each readout and a typical gradient
    response. `girf`, a file or what `read_girf` made of one, sets another response.
    `field_strength` is in tesla, by default 3. The `tissue_model` "brain" gives the tissues a
    semisolid pool, and "water" makes them diffuse. `progress` prints each step.
    """
    check_count("the number of coils", n_coils)
    check_limit("coils", n_coils, MAX_COILS)
    check_number("the noise", noise, 0)
    if noise > MAX_NOISE:
        raise ValueError(f"the noise is relative to an m0 of 1, and at most {MAX_NOISE:,}")
    check_count("the seed", seed, 0)
    check_number("the field strength", tesla := field_strength or FIELD_STRENGTH, 0, above=True)
    paths, fov = nominal_paths(program), stated_field_of_view(program) or FIELD_OF_VIEW
    check_limit("bytes of raw data", 8 * n_coils * len(paths) * max(map(len, paths)), MAX_RAW_BYTES)
    if len(np.unique(find_slab(program).centres)) > 1:
        raise ValueError(f"{program.name} excites several slices, and a phantom has only one")
    response, model = _response(girf, realistic), TissueModel.of(tissue_model)
    head, matrix, report = head or Head(), resolved_matrix(paths, fov), reporter(progress)
    head = (head.realistic() if realistic else head).in_view(fov)
    subject = Subject.of(head, matrix, n_coils, tesla, realistic, model)

    report(f"Simulating {program.name} with {n_coils} coils")
    times = [readout.sample_times for readout in program.readouts]
    played = ((k[:, 0] + 1j * k[:, 1]) * fov for k in played_k(program, response))
    timed = realistic or subject.b0.any() or any(part.ppm for part in subject.compartments)
    samples = received(program, subject, Sampling.of(played, times, matrix, timed=bool(timed)))

    images = [paths[t] * fov for t in program.imaging], [times[t] for t in program.imaging]
    sigma = np.float32(noise / Sampling.of(*images, matrix).noise_gain)
    rng = np.random.default_rng(seed)

    def draw(n: int) -> Array:
        return sigma * rng.standard_normal((n_coils, 2 * n), np.float32).view(np.complex64)

    scans, readouts = draw(sum(program.noise_samples) or _NOISE_SAMPLES), []
    for y, readout in zip(samples, program.readouts, strict=True):
        phases = readout.adc.receiver_phases  # that of the centre is in the Bloch simulation
        y[:, : phases.size] *= np.exp(1j * (phases - phases[readout.centre]))
        y += draw(y.shape[1])
        readouts.append(y[:, : phases.size])
    calibration = None
    if extra := program.calibration:
        report("Simulating the calibration")
        coarse = Subject.of(head, min(matrix, _COARSE), n_coils, tesla, realistic, model)
        clean = calibration_samples(extra, played_k(extra, response), subject, coarse, fov)
        calibration = tuple(y + draw(y.shape[1]) for y in clean)
    return RawData(
        tuple(readouts),
        scans,
        field_of_view=fov,
        thickness=program.field_of_view[2] if program.field_of_view else None,
        matrix=matrix,
        calibration=calibration,
        signature=program.signature,
        time_stamps=np.array([program.starts[r.block] + r.adc.start for r in program.readouts]),
        field_strength=tesla,
        ideal=response is None,
    )


def _response(girf: GradientResponse | PathLike | None, realistic: bool) -> GradientResponse | None:
    if girf is None and not realistic:
        return None
    if not isinstance(girf, GradientResponse):
        girf = typical_response() if girf is None else read_girf(girf)
    return replace(girf, axes=Pose().physical_axes())


def true_maps(head: Head, raw: RawData, program: Program) -> Maps:
    """What `scan_head` scanned. A voxel has its main tissue's times, whose share is `quality`."""
    assert raw.matrix is not None and raw.field_of_view is not None
    head, matrix = head.in_view(raw.field_of_view), raw.matrix
    parts = head.compartments(matrix)
    fractions, m0, t1, t2 = (
        np.array([np.broadcast_to(getattr(part, key), (matrix, matrix)) for part in parts])
        for key in ("fraction", "m0", "t1", "t2")
    )
    main, filled = fractions.argmax(axis=0)[None], fractions.sum(axis=0) > 0.5
    t1, t2 = (np.take_along_axis(times, main, 0)[0] * filled for times in (t1, t2))
    affine = raw.pose.affine(matrix, raw.field_of_view, raw.thickness or 0.005)
    affine[:3, 3] += affine[:3, 2] * find_slab(program).centres[0] / (raw.thickness or 0.005)
    m0, quality = (m0 * fractions).sum(axis=0), fractions.max(axis=0)
    return Maps(t1, t2, m0, head.b1(matrix), quality, affine, b0=head.b0(matrix))
