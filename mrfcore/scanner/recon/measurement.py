"""Raw data made ready: on a grid, and in a few virtual coils whose noise is white and of size 1."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mrfcore._support.values import Array, check_choice, check_number
from mrfcore.physics.spiral import check_matrix
from mrfcore.scanner.images.maps import typical_size
from mrfcore.scanner.pulseq.program import Program
from mrfcore.scanner.pulseq.slab import find_slab
from mrfcore.scanner.raw.data import RawData
from mrfcore.scanner.raw.sampling import (
    Sampling,
    nominal_paths,
    resolved_matrix,
    stated_field_of_view,
)
from mrfcore.scanner.recon import coils
from mrfcore.scanner.recon.encoding import back_project

_DOUBTFUL, _HOPELESS = 0.15, 0.35  # the RMS share of the signal that no tissue can explain


@dataclass(frozen=True, eq=False)
class Measurement:
    """`samples` (n_readouts, n_virtual, n_samples), which are `mixing` times the real coils'.

    `noise` (n_virtual, n) holds the noise scans, if there are any. `columns` says which of the
    program's readouts these are, `affine` takes voxels to RAS in mm, and `voxel` is in metres.
    """

    samples: Array
    noise: Array | None
    mixing: Array
    sampling: Sampling
    columns: Array
    affine: Array
    voxel: float

    @classmethod
    def of(
        cls,
        raw: RawData,
        program: Program,
        sign: int = -1,
        matrix: int | None = None,
        field_of_view: float | None = None,
    ) -> "Measurement":
        """For a signal exp(`sign` 2 pi i k.r), on a grid over `field_of_view` metres."""
        check_choice("sign", sign, (-1, 1))
        columns = np.arange(program.n_readouts) if raw.columns is None else raw.columns
        nominal = nominal_paths(program)
        paths = raw.k or [nominal[i] for i in columns]
        _check_readouts(raw, program, columns, paths)
        field_of_view, matrix = _grid(raw, program, nominal, field_of_view, matrix)
        times = [program.readouts[i].sample_times for i in columns]
        sampling = Sampling.of((path * (-sign * field_of_view) for path in paths), times, matrix)
        scans = raw.noise
        if scans is not None and (scans.shape[1] < 2 * raw.n_coils or not scans.any()):
            scans = None
        noise = coils.noise_of_readouts(raw, sampling) if scans is None else scans
        if not noise.any():
            raise ValueError("the readouts hold no signal")
        mixing = coils.compressor(raw, coils.whitener(noise))
        mixing /= np.sqrt((np.abs(mixing @ noise) ** 2).mean() / 2)
        samples = coils.combine(raw, mixing, sampling.k.shape[1])
        if not np.isfinite(samples).all():
            raise ValueError("the readouts hold values too large to be data")
        if not samples.any():
            raise ValueError("the readouts hold no signal")
        stated = program.field_of_view[2] if program.field_of_view else None
        affine = raw.pose.affine(matrix, field_of_view, stated or raw.thickness or 0.005)
        white = None if scans is None else (mixing @ scans).astype(np.complex64)
        return cls(samples, white, mixing, sampling, columns, affine, field_of_view / matrix)

    def centre(self) -> Array:
        """(n_readouts, n_virtual): each readout's sample that is nearest the centre of k-space."""
        nearest = np.abs(self.sampling.k).argmin(axis=1)[self.sampling.interleaf]
        return self.samples[np.arange(len(nearest)), :, nearest].astype(complex)

    def outline(self) -> Array:
        """(matrix, matrix): roughly where the object is, without the help of a dictionary."""
        course = np.linalg.svd(self.centre(), full_matrices=False)[0][:, :1]
        size = np.linalg.norm(back_project(self.samples, self.sampling, course)[:, 0], axis=0)
        return size > 0.3 * typical_size(size)

    def unexplained(self, basis: Array) -> float:
        """The RMS share of the signal at the centre of k-space that lies outside `basis`."""
        centre = self.centre()
        energy = (np.abs(centre) ** 2).sum()
        outside = energy - (np.abs(basis.conj().T @ centre) ** 2).sum() - 3 * centre.size
        return float(np.sqrt(max(outside, 0) / max(energy, 1e-30)))

    def check_fit(self, basis: Array, name: str) -> None:
        """Refuse, or warn of, readouts that no mixture of tissues could give under the program."""
        if np.abs(self.sampling.k).min(axis=1).max() > 0.1:
            return  # away from the centre, the signal also changes from interleaf to interleaf
        share = self.unexplained(basis)
        text = (
            f"{share:.0%} of the signal at the centre of k-space fits no tissue under {name}: "
            "check that this file was played, and that the readouts are in the order played"
        )
        if share > _HOPELESS:
            raise ValueError(text)
        if share > _DOUBTFUL:
            warnings.warn(text, stacklevel=2)


def _check_readouts(raw: RawData, program: Program, columns: Array, paths: Sequence[Array]) -> None:
    if not len(raw.readouts) == len(columns) == len(paths):
        raise ValueError(
            f"the data has {len(raw.readouts)} readouts, and {program.name} has {len(columns)}"
        )
    if len(np.unique(find_slab(program).centres[columns])) > 1:
        raise ValueError(f"{program.name} excites several slices: read the data of one")
    for t, (readout, path) in enumerate(zip(raw.readouts, paths, strict=True), 1):
        if readout.shape != (raw.n_coils, len(path)):
            raise ValueError(
                f"readout {t} has the shape {readout.shape}, not {raw.n_coils} coils by the "
                f"{len(path)} samples of its trajectory"
            )
        if not (np.isfinite(readout).all() and np.isfinite(path).all()):
            raise ValueError(f"readout {t} holds NaN or infinite values")
    if raw.noise is not None and not np.isfinite(raw.noise).all():
        raise ValueError("the noise scans hold NaN or infinite values")


def _grid(
    raw: RawData,
    program: Program,
    paths: Sequence[Array],
    field_of_view: float | None,
    matrix: int | None,
) -> tuple[float, int]:
    """The user's choice, or else the program's field of view, or else the data's."""
    if field_of_view is None:
        field_of_view = stated_field_of_view(program) or raw.field_of_view
    if field_of_view is None:
        raise ValueError(
            f"neither {program.name} nor the data states a field of view: "
            "pass --fov-mm (field_of_view=)"
        )
    check_number("the field of view", field_of_view)
    if not 0.005 <= field_of_view <= 1:
        raise ValueError(
            f"a field of view of {field_of_view * 1e3:g} mm is implausible: "
            "pass --fov-mm (field_of_view=) from 5 to 1000 mm"
        )
    if matrix is None:
        matrix = resolved_matrix(paths, field_of_view)
        same = raw.field_of_view and abs(raw.field_of_view / field_of_view - 1) < 0.01
        if same and raw.matrix and 0.95 <= raw.matrix / matrix <= 1.3:
            matrix = raw.matrix + raw.matrix % 2
    check_matrix(matrix)
    return field_of_view, matrix
