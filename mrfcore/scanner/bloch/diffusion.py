"""Free diffusion in the fast Bloch simulator, applied between one pulse and the next.

Diffusion attenuates each spatial frequency by its own b-value. Across the slice, a Fourier
transform of the line of spins gives those frequencies, so the slice profile diffuses too. In the
plane they are the configuration states of an extended phase graph: the magnetisation is the sum of
M_k(z) exp(-2 pi i k.r), where M_-k is the conjugate of M_k. A pulse rotates the real and the
imaginary part of each M_k like any other vector, so each is one more atom for the kernel.
"""

import numpy as np
from scipy import fft

from mrfcore._support.limits import check_limit
from mrfcore._support.values import Array
from mrfcore.scanner.bloch import kernel
from mrfcore.scanner.bloch.b_values import Weighting

MAX_STATES = 2000
_NEGLIGIBLE = 1e-4  # of m0: a state that is smaller everywhere is dropped
_RESOLUTION = 0.0137  # 1/m: moments in the plane that round alike are one state


def run_with_diffusion(
    state: Array,
    events: kernel.Events,
    tables: Array,
    shares: Array,
    atoms: Array,
    starts: Array,
    weighting: Weighting,
    diffusion: float,
    columns: Array,
) -> Array:
    """`kernel.run` with `diffusion` in m^2/s. `starts` is the first event of each pulse, and
    `columns` says which of the program's readouts the events hold.
    """
    states = _States(state, len(shares), weighting, diffusion)
    out, done = np.zeros((len(atoms), columns.size), complex), 0
    for pulse, part in enumerate(map(slice, starts, np.r_[starts[1:], events.rows.size])):
        if pulse:
            states.diffuse(pulse)
        rows = np.tile(atoms, (2 * len(states.k) - 1, 1))
        rows[len(atoms) :, 0] = 0  # only the state k = 0 recovers
        some = kernel.Events(*(values[part] for values in events))
        found = kernel.run(states.m, some, tables, shares, rows)
        for signals in found.T:
            out[:, done] = states.select(signals, weighting.echoes[columns[done]])
            done += 1
    return out * np.exp(-diffusion * weighting.b_values[columns])


class _States:
    """The kernel's state `m` for the moments `k` (n, 3) in the plane, one of each pair +k and -k.

    The kernel's atoms are M_0, the real parts of the other states, and their imaginary parts.
    """

    def __init__(self, m: Array, n_places: int, weighting: Weighting, diffusion: float) -> None:
        self.m, self.k = m, np.zeros((1, 3))
        self._n_places, self._n_atoms, self._weighting = n_places, m.shape[1], weighting
        self._rate = 4 * np.pi**2 * diffusion
        n = len(m) * kernel.N
        self._band = n / (2 * weighting.slab.half_width)
        self._frequencies = fft.fftfreq(n) * self._band

    def select(self, signals: Array, k: Array) -> Array | float:
        """The signal of the state `k`, from those of the kernel's atoms."""
        parts, n = signals.reshape(-1, self._n_atoms), len(self.k)
        if not _keys(k).any():
            return parts[0]
        for sign in (1, -1):
            for i in np.flatnonzero((_keys(self.k) == _keys(sign * k)).all(axis=1)):
                return parts[i] + sign * 1j * parts[n - 1 + i]
        return 0.0

    def diffuse(self, pulse: int) -> None:
        """Attenuate and shift the states as the gradients before `pulse` do."""
        slab, gap = self._weighting.slab, self._weighting.gaps[pulse]
        m, n = self._lines(), len(self.k)
        if n > 1:
            m = np.concatenate([m[:, :1], m[:, 1:n] + 1j * m[:, n:]], axis=1)
        plus, k = m[0] + 1j * m[1], self.k
        if n > 1:
            plus = np.concatenate([plus, m[0, 1:].conj() + 1j * m[1, 1:].conj()])
            k = np.r_[k, -k[1:]]
        # A spin's own frame hides the moment that the gradients have wound so far.
        middle = gap.first @ slab.normal / gap.duration
        across = self._weighting.moments[pulse - 1] + middle - self._frequencies
        across -= self._band * np.rint(across / self._band) + middle
        squares = gap.squares(k)[:, None] + across * (across + 2 * middle) * gap.duration
        plus = self._attenuate(plus, squares)
        squares = (self.k**2).sum(axis=1)[:, None] + (self._frequencies * slab.normal.any()) ** 2
        m[2] = self._attenuate(m[2], squares * gap.duration)
        shift = slab.in_plane[pulse] - slab.in_plane[pulse - 1]
        if n > 1 or shift.any():
            m = self._shifted(m, plus, k + shift)
        else:
            m[0], m[1] = plus.real, plus.imag
        self._store(m)

    def _attenuate(self, lines: Array, squares: Array) -> Array:
        """Filter `lines` (states, atoms, spins) by each frequency's integral of |k|^2."""
        if not self._weighting.slab.normal.any():  # every moment counts as one in the plane
            squares = squares[:, :1]
        weights = np.exp(-self._rate * squares, dtype=np.float32)[:, None]
        if weights.shape[-1] == 1:
            return lines * weights
        if np.iscomplexobj(lines):
            return fft.ifft(fft.fft(lines) * weights, overwrite_x=True)
        return fft.irfft(fft.rfft(lines) * weights[..., : lines.shape[-1] // 2 + 1])

    def _shifted(self, m: Array, plus: Array, k: Array) -> Array:
        """The kernel's atoms, once Mx + i My is `plus` at the moments `k` and Mz has stayed."""
        moments = np.r_[self.k, k]
        signs = np.where(np.sign(_keys(moments)) @ [4, 2, 1] < 0, -1, 1)
        moments *= signs[:, None]
        _, first, slots = np.unique(_keys(moments), axis=0, return_index=True, return_inverse=True)
        slots, n = slots.ravel(), len(self.k)
        new = np.zeros((len(m), first.size, *m.shape[2:]), np.complex64)
        new[2:, slots[:n]] = m[2:]
        for line, slot, sign in zip(plus, slots[n:], signs[n:], strict=True):
            half = (line if sign > 0 else line.conj()) * (0.5 if slot else 1)
            new[0, slot] += half
            new[1, slot] -= 1j * int(sign) * half
        sizes = np.abs(new.view(np.float32)).max(axis=(0, 2, 3))
        kept = np.r_[0, 1 + np.flatnonzero(sizes[1:] > _NEGLIGIBLE)]
        check_limit("configuration states of diffusion in the plane", kept.size, MAX_STATES)
        self.k = moments[first[kept]]
        return np.concatenate([new[:, kept].real, new[:, kept[1:]].imag], axis=1)

    def _lines(self) -> Array:
        """(components, parts of states, atoms, spins), with the spins in order."""
        n_tiles, n_rows, width = self.m.shape
        tiles = self.m.reshape(-1, self._n_places, n_rows, width // kernel.N, kernel.N)
        shape = width // kernel.N, -1, self._n_atoms, n_tiles * kernel.N
        return tiles.transpose(3, 2, 0, 4, 1).reshape(shape)

    def _store(self, m: Array) -> None:
        n_rows = m.shape[1] * m.shape[2]
        tiles = m.reshape(len(m), n_rows, -1, kernel.N, self._n_places).transpose(2, 4, 1, 0, 3)
        self.m = np.ascontiguousarray(tiles).reshape(-1, n_rows, len(m) * kernel.N)


def _keys(k: Array) -> Array:
    return np.rint(k / _RESOLUTION).astype(np.int64)
