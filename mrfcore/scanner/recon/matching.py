"""From coefficient images to maps, and the precision of those by the paper's bootstrap."""

from dataclasses import replace

import numpy as np

from mrfcore._support.progress import Report, reporter
from mrfcore._support.values import Array
from mrfcore.scanner.images.maps import Maps
from mrfcore.scanner.recon.imaging import Imager


def match_images(imager: Imager, images: Array, field: Array) -> Maps:
    """The maps, for the B1 `field` (matrix, matrix)."""
    series = imager.with_fat(images)[:, imager.inside].T
    b1 = field[imager.box][imager.inside].clip(*imager.atoms.b1_range)
    match = imager.atoms.match(series, b1)
    energy = np.maximum((np.abs(series) ** 2).sum(axis=1), 1e-30)
    quality = np.sqrt((1 - match.misfit / energy).clip(0))
    m0 = np.abs(match.m0) / imager.gain[imager.inside]
    t1, t2, m0, b1, quality = map(imager.spread, (match.t1, match.t2, m0, b1, quality))
    return Maps(t1, t2, m0, b1, quality, imager.data.affine)


def with_precision(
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
        again = match_images(imager, imager.images(reporter(False), drawn), field)
        change = np.array([again.t1 - maps.t1, again.t2 - maps.t2])
        total += change
        squares += change**2
    t1_sd, t2_sd = np.sqrt((squares - total**2 / repeats).clip(0) / (repeats - 1))
    return replace(maps, t1_sd=t1_sd, t2_sd=t2_sd)
