"""The direct digital phantom: any T1, T2 and m0 in each voxel, and a NUFFT for every pulse."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from mrfcore._support.limits import MAX_ARRAY_BYTES, check_limit
from mrfcore._support.threads import one_thread
from mrfcore._support.values import Array, check_count, check_number, frozen
from mrfcore.physics.matching import match, unit_atoms
from mrfcore.physics.nufft import Readout
from mrfcore.physics.scene import Scene
from mrfcore.physics.sequence import Sequence
from mrfcore.physics.spins import simulate
from mrfcore.physics.spiral import Trajectory, check_matrix
from mrfcore.physics.tissues import Dictionary


@dataclass(frozen=True, eq=False)
class Phantom:
    """Square maps of T1 and T2 in seconds, m0, and phase in radians. Air has m0 = 0."""

    t1: Array
    t2: Array
    m0: Array
    phase: Array
    trajectory: Trajectory

    def __post_init__(self) -> None:
        for key in ("t1", "t2", "m0", "phase"):
            object.__setattr__(self, key, frozen(getattr(self, key)))
            if getattr(self, key).shape != (len(self.t1),) * 2:
                raise ValueError("a phantom's maps must be square and of one size")
        check_matrix(len(self.t1))
        if not np.isfinite([self.m0, self.phase]).all() or (self.m0 < 0).any():
            raise ValueError("a phantom's m0 and phase must be finite, and m0 not negative")

    @classmethod
    def from_scene(cls, scene: Scene) -> "Phantom":
        table = np.array([(1, 1, 0), *((t.t1, t.t2, t.m0) for t in scene.tissues)])
        t1, t2, m0 = np.moveaxis(table[scene.labels], 2, 0)
        return cls(t1, t2, m0, scene.phase, scene.trajectory)

    def scan(
        self,
        sequence: Sequence,
        voxels: Array,
        sigma: float = 0.0,
        rng: np.random.Generator | None = None,
    ) -> Array:
        """(n_voxels, n_pulses): the reconstructed series at the flat indices `voxels`.

        White noise is added in k-space, at the level that gives the real and imaginary part of each
        image voxel the standard deviation `sigma`, where m0 = 1.
        """
        check_number("sigma", sigma, 0)
        if sigma and rng is None:
            raise ValueError("a scan with noise needs a random generator")
        check_limit("bytes of series", 8 * len(voxels) * len(sequence), MAX_ARRAY_BYTES)
        inside = self.m0 > 0
        times, kind = np.unique(
            np.c_[self.t1[inside], self.t2[inside]], axis=0, return_inverse=True
        )
        signals, density = simulate(sequence, *times.T), (self.m0 * np.exp(1j * self.phase))[inside]
        interleaves, image = (
            sequence.interleaves(self.trajectory.n_interleaves),
            np.zeros(inside.shape, complex),
        )
        series = np.empty((len(voxels), len(sequence)), np.complex64)
        for interleaf in np.unique(interleaves):
            readout = Readout(self.trajectory, interleaf, len(image))
            for s in np.flatnonzero(interleaves == interleaf):
                image[inside] = density * signals[kind, s]
                samples = readout.sample(image)
                if sigma and rng is not None:
                    samples = samples + sigma * readout.unit_noise(rng)
                series[:, s] = readout.reconstruct(samples).ravel()[voxels]
        return series


def match_series(series: Array, sequence: Sequence, dictionary: Dictionary) -> Array:
    """(n_voxels, 2): the T1 and T2 of the best atom for each row of `series`."""
    atoms = np.concatenate(list(unit_atoms(sequence, dictionary)))
    return dictionary.atoms[match(series, atoms)]


def white_matter_regions(scene: Scene, side: int = 5) -> Array:
    """(4, side^2) flat indices: a square at the deepest white matter of each quadrant."""
    fits = ndimage.binary_erosion(scene.labels == 1, np.ones((side, side)))
    depth = ndimage.distance_transform_edt(scene.labels == 1) * fits
    rows, columns = np.indices(depth.shape)
    quadrant = 2 * (rows >= scene.matrix / 2) + (columns >= scene.matrix / 2)
    if np.unique(quadrant[fits]).size < 4:
        raise ValueError(f"each quadrant needs a square of {side} x {side} white matter voxels")
    offsets = np.arange(side) - side // 2
    square = np.add.outer(offsets * scene.matrix, offsets).ravel()
    return np.array([np.argmax(depth * (quadrant == q)) + square for q in range(4)])


def region_noise(
    trajectory: Trajectory,
    matrix: int,
    voxels: Array,
    interleaves: Array,
    n: int,
    rng: np.random.Generator,
) -> Array:
    """(n, n_voxels, n_pulses): reconstructions of unit k-space noise at a few voxels.

    For so few voxels the noise is drawn from its exact covariance, far quicker than by NUFFTs.
    """
    position = np.array(np.divmod(voxels, matrix)).T @ (1, 1j)
    noise = np.empty((n, len(voxels), len(interleaves)), np.complex64)
    for interleaf in np.unique(interleaves):
        turns = np.outer(position.conj(), trajectory.k[interleaf]).real / matrix
        gain = (
            np.exp(2j * np.pi * turns)
            * trajectory.area[interleaf]
            / np.linalg.norm(trajectory.area[interleaf])
        )
        powers, directions = np.linalg.eigh(gain @ gain.conj().T)
        root = (directions * np.sqrt(powers.clip(min=0))) @ directions.conj().T
        white = rng.standard_normal((n, len(voxels), np.sum(interleaves == interleaf), 2)) @ (1, 1j)
        noise[:, :, interleaves == interleaf] = root @ white
    return noise


def bootstrap(
    sequence: Sequence,
    scene: Scene,
    sigma: float,
    rng: np.random.Generator,
    repeats: int = 20,
    series: Array | None = None,
) -> Array:
    """The precision of (T1, T2) in seconds, as the paper's Table 1 defines it, but simulated.

    Fresh k-space noise is added to one scan `repeats` times. Each voxel's standard deviation is
    averaged over four regions of white matter. `series` is that scan of them, if already made.
    """
    check_count("the number of repeats", repeats, 2)
    check_number("sigma", sigma, 0)
    voxels = white_matter_regions(scene).ravel()
    if series is None:
        series = Phantom.from_scene(scene).scan(sequence, voxels)
    interleaves = sequence.interleaves(scene.trajectory.n_interleaves)
    with one_thread():  # on matrices so small, threads only wait for each other
        noise = region_noise(scene.trajectory, scene.matrix, voxels, interleaves, repeats, rng)
    noisy = series + sigma * noise
    dictionary = Dictionary().covering(scene.tissues)
    matched = match_series(noisy.reshape(-1, len(sequence)), sequence, dictionary)
    return matched.reshape(repeats, -1, 2).std(axis=0, ddof=1).mean(axis=0)
