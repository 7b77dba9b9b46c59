"""The steps of one reconstruction, in order, and the record that they leave."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mrfcore._support.progress import Report
from mrfcore._support.values import Array
from mrfcore.scanner.bloch.fat import FAT_PPM, shift_hz
from mrfcore.scanner.bloch.tissue_models import TissueModel
from mrfcore.scanner.gradients.response import GradientResponse
from mrfcore.scanner.images.field_map import FieldMap
from mrfcore.scanner.images.maps import Maps
from mrfcore.scanner.pulseq.program import Program
from mrfcore.scanner.pulseq.timing import retimed
from mrfcore.scanner.raw.data import RawData
from mrfcore.scanner.recon import b1_estimate
from mrfcore.scanner.recon.atoms import Atoms
from mrfcore.scanner.recon.b0_map import b0_on_grid, check_b0, corrected
from mrfcore.scanner.recon.b1_map import checked_b1
from mrfcore.scanner.recon.bound_pool import TISSUES, PoolFit, fit_pool
from mrfcore.scanner.recon.checks import centre, matches, readouts, receiver, residual
from mrfcore.scanner.recon.corrections import Corrections
from mrfcore.scanner.recon.dictionary import ScanDictionary
from mrfcore.scanner.recon.geometry import Conventions, Geometry
from mrfcore.scanner.recon.imaging import Imager
from mrfcore.scanner.recon.matching import match_images, with_precision
from mrfcore.scanner.recon.measurement import Measurement


@dataclass(frozen=True, eq=False)
class Settings:
    """The arguments of `reconstruct`, checked."""

    method: str
    rank: int | None
    coils: Array | None
    matrix: int | None
    field_of_view: float | None
    conventions: Conventions
    response: GradientResponse | None
    b0: FieldMap | Array | float | None
    b0_sign: int
    b1: FieldMap | Array | float | str | None
    field_strength: float
    model: TissueModel
    checks: bool
    bootstrap: int
    seed: int


class Reconstruction:
    """Makes `raw` ready, with its trajectory, B0, B1 and dictionary. `maps` then does the rest."""

    def __init__(self, raw: RawData, program: Program, settings: Settings, report: Report) -> None:
        self.settings, self.report = settings, report
        self.fat_hz = shift_hz(FAT_PPM, settings.field_strength)
        raw = readouts.checked_readouts(raw, program)
        self.fit: dict[str, Any] = {"SignatureMatches": readouts.check_signature(raw, program)}
        raw = readouts.without_empty(raw)
        assert raw.columns is not None
        self.program = retimed(program, raw.columns, raw.time_stamps)
        self.geometry = Geometry.of(raw.pose, program, raw.columns, settings.conventions)
        data = self._measured(raw, self.geometry)
        if settings.checks:
            kept, figures = receiver.screened(raw, data)
            self.fit |= figures
            if kept is not raw:
                raw, data = kept, self._measured(kept, self.geometry)
        self._prepare(raw, data)
        if settings.checks:
            if (silent := centre.silent_end(self.data, self.dictionary)).any():
                raw = readouts.without_readouts(raw, silent, "hold only noise")
                self._prepare(raw, self._measured(raw, self.geometry))
            self.fit |= centre.check(self.data, self.dictionary, program.name)
        if settings.checks and settings.b0 is not None:
            atoms = self.dictionary.atoms("plain")
            course = (atoms.basis @ atoms.reference().conj())[:, None]
            check_b0(np.asarray(self.b0), self.data, course, settings.field_strength)

    def _measured(self, raw: RawData, geometry: Geometry) -> Measurement:
        grid = self.settings.matrix, self.settings.field_of_view
        return Measurement.of(raw, self.program, geometry, *grid)

    def _prepare(self, raw: RawData, data: Measurement) -> None:
        settings, program = self.settings, self.program
        self.corrections = corrections = Corrections(raw, program, self.geometry)
        if settings.bootstrap and data.noise is None:
            raise ValueError("the bootstrap resamples noise scans, and the data has none")
        corrections.choose_trajectory(settings.response, data.mixing)
        if corrections.geometry.response is not None:
            data = self._measured(raw, corrections.geometry)

        b0, b1, record = settings.b0, settings.b1, corrections.record
        if b0 is not None:
            b0, record["B0"] = -settings.b0_sign * b0_on_grid(b0, data), "given"
        elif (
            b0 := corrections.measured_b0(data, self.fat_hz * -settings.conventions.sign)
        ) is not None:
            b0, record["B0"] = b0_on_grid(b0, data), "calibration"
        else:
            record["B0"] = "none"
        record["B1"] = "none" if b1 is None else "estimated" if isinstance(b1, str) else "given"
        if record["B1"] != "given" and (measured := corrections.measured_b1(data)) is not None:
            b1, record["B1"] = measured if b1 in (None, "auto") else b1, "calibration"
        self.data, self.b0 = data, b0
        self.b1, b1_range = checked_b1(b1, data)
        self.report(f"Simulating the dictionary of {program.name}")
        self.dictionary = ScanDictionary.of(data, program, b1_range, settings.model)

    def maps(self) -> Maps:
        settings, report = self.settings, self.report
        if self.b0 is not None:
            self.data = corrected(self.data, np.asarray(self.b0))
        # Gridding leaves too much aliasing to tell B1 or a pool, and only the default fits well.
        unknowns = self.b1 is None or settings.model == TissueModel("brain")
        careful = settings.checks or (unknowns and settings.method == "gridding")
        imager, images = self._images("regularised" if careful else settings.method)
        if settings.checks:
            report("Checking the fit in k-space")
            source = self.corrections.record["Trajectory"]
            self.fit |= residual.check(imager, images, self.program.name, source)
        if settings.method == "plain" != imager.method:
            imager, images = self._images("plain")
        b1 = self._estimated_b1(imager, images) if self.b1 is None else self.b1
        pool = self._fitted_pool(imager, images, b1)
        if imager.method != settings.method:
            imager, images = self._images(settings.method)
        imager.atoms = Atoms(self.dictionary.nodes, imager.atoms.basis)
        report("Matching")
        maps = match_images(imager, images, b1)
        if settings.checks:
            self.fit |= matches.check(maps, self.dictionary, self.program.name)
        if settings.bootstrap:
            rng = np.random.default_rng(settings.seed)
            maps = with_precision(maps, imager, b1, settings.bootstrap, rng, report)
        self.corrections.warn_of_omissions()
        b0 = None if self.b0 is None else np.asarray(self.b0) * (maps.m0 > 0)
        maps = replace(maps, b0=b0, record=self._record(imager))
        if settings.model.name != "brain":
            return maps
        scale = 1.0 if pool is None else pool.scale(maps.t1.clip(1e-3))
        return replace(maps, bound_pool=settings.model.bound_ratio(maps.t1, scale) * (maps.m0 > 0))

    def _images(self, method: str) -> tuple[Imager, Array]:
        settings = self.settings
        rank = settings.rank if method == settings.method or self.b1 is None else None
        self.report("Gridding" + ", and estimating the coils" * (settings.coils is None))
        atoms = self.dictionary.atoms(method, rank, self.b1 is None)
        imager = Imager(self.data, atoms, method, settings.coils)
        if method != "regularised":
            return imager, imager.images(self.report)
        b1 = np.ones_like(self.data.outline, float) if self.b1 is None else self.b1
        return imager, imager.water_images(self.report, b1, self.fat_hz)

    def _fitted_pool(self, imager: Imager, images: Array, b1: Array) -> PoolFit | None:
        """Where the brain model's scale is open, fit it, and put it into the dictionary."""
        if self.settings.model != TissueModel("brain"):
            return None
        self.report("Fitting the bound pool")
        found = fit_pool(imager, images, b1, self.dictionary, self.program)
        if found is None:
            warnings.warn(
                "the maps show too little white or grey matter to fit the bound pool, so a typical "
                "one is assumed. For a phantom, pass --tissue-model water",
                stacklevel=4,
            )
            return None
        pool, nodes = found
        self.dictionary = replace(self.dictionary, nodes=nodes)
        self.fit["PoolScale"] = dict(zip(TISSUES, pool.scales.round(3).tolist(), strict=True))
        return pool

    def _estimated_b1(self, imager: Imager, images: Array) -> Array:
        self.report("Estimating B1")
        refine = self.settings.method != "plain"
        found = b1_estimate.estimate_b1(images, imager.atoms, self.data.voxel, refine=refine)
        field = imager.spread(found[imager.inside])
        field[field == 0] = 1
        b1_estimate.warn_if_unsure(found, images, imager.atoms, self.program.name)
        return field

    def _record(self, imager: Imager) -> dict[str, Any]:
        settings, data, conventions = self.settings, self.data, self.settings.conventions
        return {
            "MagneticFieldStrength": settings.field_strength,
            "Settings": {
                "Method": settings.method,
                "Rank": imager.atoms.basis.shape[1],
                "Matrix": data.sampling.matrix,
                "FieldOfViewMillimetres": round(1e3 * data.voxel * data.sampling.matrix, 3),
                "TissueModel": {k: v for k, v in vars(settings.model).items() if v is not None},
                "Sign": conventions.sign,
                "B0Sign": settings.b0_sign,
                "Mirror": conventions.mirror,
                "ApplyFovShift": conventions.apply_shift,
                "Bootstrap": settings.bootstrap,
                "Seed": settings.seed,
                "Checks": settings.checks,
            },
            "Corrections": self.corrections.record
            | {
                "TimeSegments": len(data.encoding.field.phases),
                "FatFrequencyHz": imager.fat and round(imager.fat.frequency, 1),
                "SequenceShiftMillimetres": (1e3 * self.geometry.shift).round(2).tolist(),
            },
            "Fit": {"ReadoutsUsed": len(data.samples), **self.fit},
        }
