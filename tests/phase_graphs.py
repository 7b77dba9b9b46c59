"""An extended phase graph with a bound pool and diffusion, which shares no code with mrfcore.

It has instant pulses, and one spoiler of constant strength in each TR.
"""

import numpy as np
from scipy.linalg import expm


def fisp(flips, phases, t1, t2, *, energies=None, pool=None, diffusion=0.0, timing):
    """F0 after each pulse. `timing` is TE, the spoiler's duration, the rest of TR, and its 1/m.

    `pool` is its ratio, exchange rate, T1 and absorption g, and `energies` each integral of w1^2.
    """
    te, ramp, rest, moment = timing
    ratio, rate, bound_t1, g = pool or (0.0, 1.0, 1.0, 0.0)
    n = np.arange(len(flips) + 1)
    f, z = np.zeros((2, n.size), complex), np.zeros((2, n.size), complex)  # F+ and F-; both pools
    z[:, 0] = equilibrium = np.array([1, ratio])
    exchange = np.array([[-1 / t1 - rate * ratio, rate], [rate * ratio, -1 / bound_t1 - rate]])
    unit = (2 * np.pi * moment) ** 2 * diffusion

    def evolve(time, shift):
        z[:, 0] -= equilibrium
        z[:] = expm(exchange * time) @ z
        z[:, 0] += equilibrium
        z[0] *= np.exp(-unit * time * n**2)
        f[:] *= np.exp(-time / t2 - unit * time * (n**2 + shift * (np.array([n, -n]) + 1 / 3)))
        if shift:
            f[0, 1:], f[1, :-1] = f[0, :-1].copy(), f[1, 1:].copy()
            f[0, 0] = f[1, 0].conj()

    signals = []
    for i, (flip, phase) in enumerate(zip(flips, phases, strict=True)):
        c, s, turn = np.cos(flip / 2), np.sin(flip / 2), np.exp(1j * phase)
        mixing = [
            [c * c, (s * turn) ** 2, -2j * turn * s * c],
            [(s / turn) ** 2, c * c, 2j / turn * s * c],
            [-1j / turn * s * c, 1j * turn * s * c, np.cos(flip)],
        ]
        f[0], f[1], z[0] = mixing @ np.array([f[0], f[1], z[0]])
        if pool:
            z[1] *= np.exp(-np.pi * g * energies[i])
        evolve(te, 0)
        signals.append(f[0, 0].conj())  # our spins turn the other way
        evolve(ramp, 1)
        evolve(rest, 0)
    return np.array(signals)
