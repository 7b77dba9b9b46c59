"""The dictionary in a subspace, as a smooth function of T1, T2 and B1, and matching to it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import NdBSpline, make_interp_spline

from mrfcore._support.threads import one_thread, parallel_map
from mrfcore._support.values import Array
from mrfcore.physics.matching import normalise
from mrfcore.scanner.bloch.parameters import TissueParameters

T1_RANGE, T2_RANGE = (0.05, 5.0), (0.005, 2.5)  # seconds
_LOG_RANGES = np.log([T1_RANGE, T2_RANGE])
_TISSUE, _FLUID = (1.0, 0.06), (3.5, 1.0)  # typical T1 and T2
_B1_BIN = 0.05
_CHUNK = 2048

Signals = Callable[[TissueParameters], Array]


@dataclass(frozen=True, eq=False)
class Nodes:
    """Simulated `signals` (n_t1, n_t2, n_b1, n_readouts) on `axes` of log T1, log T2 and B1.

    They are real if one phase factor, which cannot affect a match, makes them so.
    """

    axes: tuple[Array, Array, Array]
    signals: Array

    @classmethod
    def of(cls, signals: Signals, b1_range: tuple[float, float]) -> "Nodes":
        low, high = b1_range
        b1 = np.linspace(low, max(high, low + 0.01), max(4, round((high - low) / 0.1) + 1))
        axes = _log_axis(0, 16), _log_axis(1, 18), b1
        log_t1, log_t2, b1 = (part.ravel() for part in np.meshgrid(*axes, indexing="ij"))
        tissues = TissueParameters(np.exp(log_t1), np.exp(log_t2), b1.clip(low, high))
        values: Array = signals(tissues).astype(np.complex64)
        values *= np.exp(-0.5j * np.angle((values**2).sum())).astype(np.complex64)
        if np.linalg.norm(values.imag) < 2e-3 * np.linalg.norm(values.real):
            values = values.real
        return cls(axes, values.reshape(*map(len, axes), -1))

    def basis(self, max_rank: int) -> tuple[Array, Array]:
        """Principal components (n_readouts, rank), and the share of energy left after each.

        Every signal with T2 below T1 counts, but those of soft tissue and of fluid count most.
        """
        t1, t2, _ = np.meshgrid(*self.axes, indexing="ij")
        tissue, fluid = (
            np.exp(-((t1 - a) ** 2 + (t2 - b) ** 2) / (2 * 0.6**2))
            for a, b in np.log([_TISSUE, _FLUID])
        )
        weights = np.sqrt(tissue + 0.3 * fluid + 0.005)[t2 <= t1, None].astype(np.float32)
        rows = normalise(self.signals[t2 <= t1]) * weights
        # Two rounds of subspace iteration: the spectrum falls fast, and a full SVD is slow.
        span = rows[:: max(len(rows) // (2 * max_rank + 20), 1)].T
        for _ in range(2):
            span = np.linalg.qr(rows.T @ (rows.conj() @ span))[0]
        inside = (rows @ span.conj()).astype(np.result_type(rows, float))
        _, sizes, turn = np.linalg.svd(inside, full_matrices=False)
        left = 1 - np.cumsum(sizes**2) / (np.abs(rows) ** 2).sum(dtype=float)
        return (span @ turn.T)[:, :max_rank], left[:max_rank]


@dataclass(frozen=True, eq=False)
class Match:
    """For each voxel: T1 and T2 in seconds, complex m0, and the energy that they leave."""

    t1: Array
    t2: Array
    m0: Array
    misfit: Array


class Atoms:
    """The coefficients of any tissue's signal in `basis`, by cubic splines through the nodes."""

    def __init__(self, nodes: Nodes, basis: Array) -> None:
        self.basis = basis
        values, knots = nodes.signals @ basis.conj(), []
        for axis, points in enumerate(nodes.axes):
            spline = make_interp_spline(points, values, axis=axis)
            values = np.moveaxis(spline.c, 0, axis)
            knots.append(spline.t)
        self.spline = NdBSpline(tuple(knots), values, 3)
        self.b1_range = float(nodes.axes[2][0]), float(nodes.axes[2][-1])
        grid = np.meshgrid(_log_axis(0, 32), _log_axis(1, 32))
        self._starts = np.stack(grid, axis=-1)[grid[1] <= grid[0]]

    def reference(self) -> Array:
        """(rank,): weights of the coefficients for an image in which tissue and fluid both show.

        The first coefficient alone will not do: under some schedules fluid has none of it.
        """
        at = np.column_stack([np.log([_TISSUE, _FLUID]), [np.mean(self.b1_range)] * 2])
        tissue, fluid = normalise(self.spline(at))
        return normalise(tissue + 0.6 * fluid).conj().astype(np.complex64)

    def typical_signal(self) -> Array:
        """(n_readouts,): that of soft tissue, at the middle of the range of B1."""
        return self.basis @ self.spline([*np.log(_TISSUE), np.mean(self.b1_range)])

    def sensitivity(self) -> Array:
        """(2,): the relative change of that signal with log T1 and with log T2, less what m0 and
        the other time can imitate. The Cramer-Rao bound on their standard deviation is its inverse.
        """
        at = [*np.log(_TISSUE), np.mean(self.b1_range)]
        rows = np.array([self.spline(at, nu=nu) for nu in ((1, 0, 0), (0, 1, 0), (0, 0, 0))])
        information = (rows @ rows.conj().T).real.astype(float)
        information = information / information[2, 2] + 1e-12 * np.eye(3)
        return np.diag(np.linalg.inv(information))[:2] ** -0.5

    def match(self, series: Array, b1: Array, n_steps: int = 3) -> Match:
        """Fit coefficients (n, rank) at their B1 (n,): the best of a grid, then Gauss-Newton."""
        b1 = b1.clip(*self.b1_range)
        bins = np.rint(b1 / _B1_BIN)
        groups = [np.flatnonzero(bins == value) for value in np.unique(bins)]
        chunks = [g[i : i + _CHUNK] for g in groups for i in range(0, len(g), _CHUNK)]
        logs, m0, misfit = np.zeros((len(b1), 2)), np.zeros(len(b1), complex), np.zeros(len(b1))

        def fit(chunk: Array) -> None:
            start = self._best_start(series[chunk], b1[chunk].mean())
            found = self._refine(series[chunk], np.column_stack([start, b1[chunk]]), n_steps)
            logs[chunk], m0[chunk], misfit[chunk] = found

        with one_thread():
            parallel_map(fit, chunks)
        return Match(np.exp(logs[:, 0]), np.exp(logs[:, 1]), m0, misfit)

    def _best_start(self, series: Array, b1: float) -> Array:
        atoms = normalise(self.spline(np.column_stack([self._starts, [b1] * len(self._starts)])))
        series = normalise(series).astype(np.complex64)
        products = series @ atoms.conj().T.astype(np.complex64)
        return self._starts[np.abs(products).argmax(axis=1)]

    def _refine(self, series: Array, at: Array, n_steps: int) -> tuple[Array, Array, Array]:
        atom = self.spline(at)
        m0, misfit = _scale(atom, series)
        reach = np.full((len(at), 1), 0.4)
        for _ in range(n_steps):
            slopes = np.stack([self.spline(at, nu=nu) for nu in ((1, 0, 0), (0, 1, 0))], axis=1)
            unit = normalise(atom)[:, None]
            slopes = (slopes - unit * (unit.conj() * slopes).sum(2)[..., None]) * m0[:, None, None]
            gram = np.einsum("nar,nbr->nab", slopes.conj(), slopes).real
            gram += np.eye(2) * (1e-9 * gram.trace(axis1=1, axis2=2) + 1e-300)[:, None, None]
            pull = np.einsum("nar,nr->na", slopes.conj(), series).real
            step = np.linalg.solve(gram, pull[..., None])[..., 0]
            step *= reach / np.maximum(np.abs(step).max(axis=1, keepdims=True), reach)
            trial = at.copy()
            trial[:, :2] = (at[:, :2] + step).clip(*_LOG_RANGES.T)
            trial[:, 1] = np.minimum(trial[:, 0], trial[:, 1])
            new_atom = self.spline(trial)
            new_m0, new_misfit = _scale(new_atom, series)
            better = new_misfit < misfit
            for old, new in ((at, trial), (atom, new_atom), (m0, new_m0), (misfit, new_misfit)):
                old[better] = new[better]
            reach[~better] /= 4
        return at[:, :2], m0, misfit


def _scale(atom: Array, series: Array) -> tuple[Array, Array]:
    """The m0 that fits best, and the energy left over."""
    m0 = (atom.conj() * series).sum(axis=1) / np.maximum((np.abs(atom) ** 2).sum(axis=1), 1e-300)
    return m0.astype(complex), (np.abs(series - m0[:, None] * atom) ** 2).sum(axis=1)


def _log_axis(time: int, n: int) -> Array:
    """`n` equal steps in log T1 (`time` 0) or log T2 (1)."""
    low, high = _LOG_RANGES[time]
    return np.linspace(low, high, n)
