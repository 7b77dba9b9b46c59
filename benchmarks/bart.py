"""BART's `pics` on the very problem that our solver gets: data, weights, basis, coils and box."""

import os
import subprocess
from pathlib import Path

import numpy as np

from mrfcore._support.threads import N_THREADS
from mrfcore._support.values import Array
from mrfcore.scanner.recon.imaging import Imager


def write_problem(imager: Imager, folder: Path) -> None:
    """Time runs along BART's dimension 5, and the coefficients along 6."""
    data, sampling = imager.data, imager.data.sampling
    coils = np.pad(imager.coils, [(0, 0), *((0, -n % 16) for n in imager.inside.shape)])
    size = np.array(coils.shape[1:])
    k = sampling.k[sampling.interleaf].T / sampling.matrix
    x, y = [edge.start for edge in imager.box] + size / 2 - sampling.matrix / 2
    samples = data.samples.T * np.exp(2j * np.pi * (k.real * x + k.imag * y))[:, None]
    trajectory = np.stack([k.real * size[0], k.imag * size[1], 0 * k.real])
    # So scaled, BART's normal operator is about the identity too, and its noise about 1.
    weights = np.sqrt(sampling.weights[sampling.interleaf].T * size.prod())
    samples /= sampling.noise_gain * size.prod() ** 0.5
    _write(folder / "trajectory", trajectory[:, :, None, None, None])
    _write(folder / "weights", weights[None, :, None, None, None])
    _write(folder / "samples", samples[None, :, None, :, None])
    _write(folder / "coils", coils.transpose(1, 2, 0)[:, :, None])
    _write(folder / "basis", imager.atoms.basis[None, None, None, None, None])


def pics(imager: Imager, folder: Path, options: str) -> Array:
    """The images (rank, n, m) that `pics` makes of the written problem."""
    command = f"bart pics -w 1 -t trajectory -p weights -B basis {options} samples coils images"
    environment = os.environ | {"OMP_NUM_THREADS": str(N_THREADS)}
    subprocess.run(command.split(), cwd=folder, env=environment, check=True, capture_output=True)
    shape = [int(n) for n in (folder / "images.hdr").read_text().splitlines()[1].split()]
    images = np.fromfile(folder / "images.cfl", np.complex64).reshape(-1, shape[1], shape[0])
    n, m = imager.inside.shape
    return images.swapaxes(1, 2)[:, :n, :m]


def _write(stem: Path, values: Array) -> None:
    stem.with_suffix(".hdr").write_text(f"# Dimensions\n{' '.join(map(str, values.shape))}\n")
    values.astype(np.complex64).T.tofile(stem.with_suffix(".cfl"))
