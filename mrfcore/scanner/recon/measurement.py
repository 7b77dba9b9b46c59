"""Raw data made ready: on a grid, and in a few virtual coils whose noise is white and of size 1."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from mrfcore._support.values import Array, check_number
from mrfcore.physics.spiral import check_matrix
from mrfcore.scanner.images.maps import typical_size
from mrfcore.scanner.pulseq.program import Program
from mrfcore.scanner.raw.data import RawData
from mrfcore.scanner.raw.sampling import (
    Sampling,
    nominal_paths,
    resolved_matrix,
    stated_field_of_view,
)
from mrfcore.scanner.recon import coils
from mrfcore.scanner.recon.encoding import Encoding
from mrfcore.scanner.recon.geometry import Conventions, Geometry


@dataclass(frozen=True, eq=False)
class Measurement:
    """`samples` (n_readouts, n_virtual, n_samples), which are `mixing` times the real coils'.

    `noise` (n_virtual, n) holds the noise scans, if there are any. `columns` says which of the
    program's readouts these are, `affine` takes voxels to RAS in mm, and `voxel` is in metres.
    """

    samples: Array
    noise: Array | None
    mixing: Array
    encoding: Encoding
    columns: Array
    affine: Array
    voxel: float

    @classmethod
    def of(
        cls,
        raw: RawData,
        program: Program,
        geometry: Geometry | None = None,
        matrix: int | None = None,
        field_of_view: float | None = None,
    ) -> "Measurement":
        """On a grid of `matrix` voxels over `field_of_view` metres, and as yet on resonance."""
        columns = program.imaging if raw.columns is None else raw.columns
        geometry = geometry or Geometry.of(raw.pose, program, columns, Conventions())
        paths = geometry.paths(program, columns, raw.k)
        field_of_view, matrix = _grid(raw, program, nominal_paths(program), field_of_view, matrix)
        readouts = [program.readouts[i] for i in columns]
        times = [readout.sample_times for readout in readouts]
        sampling = Sampling.of((path * field_of_view for path in paths), times, matrix, timed=True)
        mixing, scans = coils.virtual_coils(raw, sampling)
        samples = coils.combine(raw, mixing, sampling.k.shape[1])
        if not np.isfinite(samples).all():
            raise ValueError("the readouts hold values too large to be data")
        if not samples.any():
            raise ValueError("the readouts hold no signal")
        geometry.demodulate(samples, readouts, paths)
        stated = program.field_of_view[2] if program.field_of_view else None
        affine = geometry.centred.affine(matrix, field_of_view, stated or raw.thickness or 0.005)
        white = None if scans is None else (mixing @ scans).astype(np.complex64)
        return cls(
            samples,
            white,
            mixing,
            Encoding.on_resonance(sampling),
            columns,
            affine,
            field_of_view / matrix,
        )

    @property
    def sampling(self) -> Sampling:
        return self.encoding.sampling

    def centre(self) -> Array:
        """(n_readouts, n_virtual): each readout's sample that is nearest the centre of k-space."""
        nearest = np.abs(self.sampling.k).argmin(axis=1)[self.sampling.interleaf]
        return self.samples[np.arange(len(nearest)), :, nearest].astype(complex)

    @cached_property
    def outline(self) -> Array:
        """(matrix, matrix): roughly where the object is, without the help of a dictionary."""
        courses = np.linalg.svd(self.centre(), full_matrices=False)[0][:, :1]
        images = Encoding.on_resonance(self.sampling).back_project(self.samples, courses)[:, 0]
        size = np.linalg.norm(coils.blur(images, self.sampling.matrix / 256), axis=0)
        return ndimage.binary_opening(size > 0.3 * typical_size(size)) | (size > size.max() / 2)

    def unexplained(self, basis: Array) -> float:
        """The RMS share of the signal at the centre of k-space that lies outside `basis`.

        The worst hundredth of the readouts count no more than the others: they are another fault.
        """
        centre = self.centre()
        energy = (np.abs(centre) ** 2).sum()
        left = (np.abs(centre - basis @ (basis.conj().T @ centre)) ** 2).sum(axis=1)
        outside = left.clip(max=np.percentile(left, 99)).sum() - 3 * centre.size
        return float(np.sqrt(max(outside, 0) / max(energy, 1e-30)))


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
