"""A scan that shares no transform with mrfcore's: ellipses, whose spectra have a closed form.

The trajectory comes from pypulseq's reading of the file, and the raw file is written here.
"""

from dataclasses import dataclass

import h5py
import ismrmrd
import numpy as np
import pypulseq as pp
from conftest import ROOT
from scipy.special import j1

import mrfcore
from mrfcore.scanner.bloch.fast import play
from mrfcore.scanner.pulseq.reading import read_program
from mrfcore.scanner.raw.data import RawData

MATRIX, FOV = 48, 0.3
# Centre (x + iy) and half axes in metres, then T1, T2 and m0. The others lie within the first.
ELLIPSES = [
    (0.005 - 0.01j, (0.115, 0.1), 0.833, 0.0437, 0.75),
    (0.05 + 0.02j, (0.032, 0.036), 1.347, 0.0643, 0.85),
    (-0.04 - 0.045j, (0.028, 0.028), 0.52, 0.091, 1.0),
]
HEADER = """<?xml version="1.0"?><ismrmrdHeader xmlns="http://www.ismrm.org/ISMRMRD"><encoding>
<reconSpace><matrixSize><x>48</x><y>48</y></matrixSize>
<fieldOfView_mm><x>300</x><y>300</y><z>5</z></fieldOfView_mm></reconSpace>
</encoding></ismrmrdHeader>"""
AXIAL = {"read_dir": (1, 0, 0), "phase_dir": (0, 1, 0), "slice_dir": (0, 0, 1)}


def robust(n=480):
    return mrfcore.read_sequence(ROOT / "data/sequences/robust.csv", first=n)


def export(folder, sequence, matrix=MATRIX, n_interleaves=8):
    path = folder / "played.seq"
    mrfcore.write_pulseq(sequence, path, trajectory=mrfcore.spiral(matrix, n_interleaves))
    return path


def spectrum(k, centre, axes):
    """The integral of exp(-2 pi i k.r) over an ellipse, in voxels."""
    q = 2 * np.pi * np.hypot(k.real * axes[0], k.imag * axes[1]) + 1e-12
    area = np.pi * axes[0] * axes[1] * (MATRIX / FOV) ** 2
    return area * 2 * j1(q) / q * np.exp(-2j * np.pi * (k * np.conj(centre)).real)


def received(k, signals, n_coils=4):
    """(n_readouts, n_coils, n_samples). Each coil is a constant plus a wave, which shifts k."""
    contrasts = signals * np.array([e[4] for e in ELLIPSES])[:, None]
    contrasts[1:] -= contrasts[0]
    waves = 2.0 * np.exp(2j * np.pi * np.arange(n_coils) / n_coils)[:, None]
    distinct, which = np.unique(k.round(3), axis=0, return_inverse=True)
    k = distinct[:, None] + (1.5 - 2j)  # a background phase
    return sum(
        contrast[:, None, None] * (spectrum(k, *e[:2]) + 0.8j * spectrum(k - waves, *e[:2]))[which]
        for contrast, e in zip(contrasts, ELLIPSES, strict=True)
    ) / np.sqrt(1.64 * n_coils)


def white(rng, shape):
    return rng.standard_normal((*shape, 2)) @ (1, 1j)


@dataclass
class Scan:
    seq: object
    program: object
    k: np.ndarray
    signals: np.ndarray

    @classmethod
    def of(cls, seq, b1=0.9):
        other = pp.Sequence()
        other.read(str(seq))
        program = read_program(seq)
        x, y, _ = other.calculate_kspace()[0][:, sum(program.noise_samples) :]
        t1, t2 = np.array([e[2:4] for e in ELLIPSES]).T
        return cls(
            seq, program, (x + 1j * y).reshape(program.n_readouts, -1), play(program, t1, t2, b1)
        )

    def samples(self, n_coils=4, sigma=0.1, seed=0, k=None):
        """The readouts, and noise scans (n_coils, 1024)."""
        rng, clean = (
            np.random.default_rng(seed),
            received(self.k if k is None else k, self.signals, n_coils),
        )
        return clean + sigma * white(rng, clean.shape), sigma * white(rng, (n_coils, 1024))

    def raw(self, **options):
        readouts, noise = self.samples(**options)
        return RawData(tuple(readouts), noise, ideal=True)


def acquisition(data, traj=None, flag=None, slice_number=0, **fields):
    traj = None if traj is None else np.column_stack([traj.real, traj.imag]).astype("f4")
    made = ismrmrd.Acquisition.from_array(np.array(data, "c8"), traj, **AXIAL | fields)
    made.idx.slice = slice_number
    if flag:
        made.set_flag(flag)
    return made


def noise_scan(data, **fields):
    return acquisition(data, flag=ismrmrd.ACQ_IS_NOISE_MEASUREMENT, **fields)


def write(path, acquisitions, header=HEADER, group="dataset"):
    records = [ismrmrd.file.Acquisitions.to_numpy(made) for made in acquisitions]
    with h5py.File(path, "w") as file:
        file[f"{group}/data"] = np.array(records, ismrmrd.hdf5.acquisition_dtype)
        if header is not None:
            file[f"{group}/xml"] = np.array([header], h5py.string_dtype())
    return path


def errors(t1, t2, positions=None):
    """(3, 2): the RMS relative errors well inside each ellipse, for maps in seconds."""
    if positions is None:
        x = (np.arange(len(t1)) - len(t1) / 2) * FOV / len(t1)
        positions = np.add.outer(x, 1j * x)

    def within(e, margin):
        away = positions - e[0]
        return np.hypot(away.real / (e[1][0] + margin), away.imag / (e[1][1] + margin)) < 1

    regions = [within(e, -0.013) for e in ELLIPSES]
    regions[0] &= ~within(ELLIPSES[1], 0.013) & ~within(ELLIPSES[2], 0.013)
    both = np.stack([t1, t2], axis=-1)
    ratios = [both[inside] / e[2:4] for inside, e in zip(regions, ELLIPSES, strict=True)]
    return np.sqrt([((ratio - 1) ** 2).mean(axis=0) for ratio in ratios])
