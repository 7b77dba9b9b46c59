"""FISP through a slice profile, forwards and backwards.

Equation: for each spin and pulse, M <- E(TR) S(a) M + recovery, where S is the rotation by one
pulse of amplitude a with half of the TR's dephasing on each side of it.
Idea: a symmetric pulse turns about an axis in the x-z plane, so S has six distinct entries, each a
short polynomial in a^2 (times a for two of them). Sixteen spins run at once, and atoms share S.
A semisolid pool, if there is one, is a fourth component, which each pulse saturates and which
exchanges with Mz, as in `scanner.bloch.semisolid`.
Reference implementation: `scanner.bloch.fast.play`, on the exported file.
"""

from mrfcore._support.values import Array
from mrfcore.fast.simd import WIDTH, kernel, load, load_one, splat, store, total

# The entries of S, by row and column. The others are yx = -xy, zx = xz and zy = -yz.
EVEN, ODD = ((0, 0), (1, 1), (2, 2), (0, 1)), ((0, 2), (1, 2))
STATE = 4 * WIDTH


@kernel
def _entries(polynomials: Array, block: int, even: float, odd: float, square: float) -> tuple:
    """The six polynomials at `square`, with the first four times `even` and the rest `odd`."""
    degree = polynomials.shape[1]
    xx = yy = zz = xy = xz = yz = splat(0.0)
    for term in range(degree):
        at = (block * degree + term) * 6 * WIDTH
        xx, yy = xx * square + load(polynomials, at), yy * square + load(polynomials, at + 16)
        zz, xy = zz * square + load(polynomials, at + 32), xy * square + load(polynomials, at + 48)
        xz, yz = xz * square + load(polynomials, at + 64), yz * square + load(polynomials, at + 80)
    return xx * even, yy * even, zz * even, xy * even, xz * odd, yz * odd


@kernel
def _play(
    spins: tuple, block: int, pulses: tuple, tape: Array, stride: int, signals: Array
) -> None:
    """One block of spins. The state before pulse s goes `stride` * s along the tape."""
    rotations, _, readers = spins
    amplitudes, e1, e2, first_mz, (first_bound, unsaturated, gained, lost, _) = pulses
    n_atoms, pooled = len(first_mz), len(unsaturated) > 0
    read_x, read_y = load(readers, 2 * block * WIDTH), load(readers, (2 * block + 1) * WIDTH)
    for atom in range(n_atoms):
        store(tape, atom * STATE, splat(0.0))
        store(tape, atom * STATE + WIDTH, splat(0.0))
        store(tape, atom * STATE + 2 * WIDTH, load_one(first_mz, atom))
        store(tape, atom * STATE + 3 * WIDTH, load_one(first_bound, atom))
    for s in range(len(amplitudes)):
        a = amplitudes[s]
        xx, yy, zz, xy, xz, yz = _entries(rotations, block, 1.0, a, a * a)
        for atom in range(n_atoms):
            at, item = s * stride + atom * STATE, s * n_atoms + atom
            x, y, z = load(tape, at), load(tape, at + WIDTH), load(tape, at + 2 * WIDTH)
            x, y, z = xx * x + xy * y + xz * z, yy * y - xy * x + yz * z, xz * x - yz * y + zz * z
            if not stride:
                store(signals, item * WIDTH, load(signals, item * WIDTH) + read_x * x + read_y * y)
            decay, keep = load_one(e2, item), load_one(e1, item)
            store(tape, at + stride, x * decay)
            store(tape, at + stride + WIDTH, y * decay)
            if pooled:
                bound = load(tape, at + 3 * WIDTH) * load_one(unsaturated, s)
                excess = bound - z
                z, bound = (
                    z + excess * load_one(gained, item),
                    bound - excess * load_one(lost, item),
                )
                store(tape, at + stride + 3 * WIDTH, (bound - 1.0) * keep + 1.0)
            store(tape, at + stride + 2 * WIDTH, (z - 1.0) * keep + 1.0)


@kernel
def forward(spins: tuple, pulses: tuple, state: Array, sums: Array, out: Array) -> None:
    """Put the signals, before any decay to the echo, into `out` (n_pulses, n_atoms).

    `spins` holds the polynomials of S and of dS/da, (n_blocks, n_terms, 6, 16) with the highest
    power first, and (n_blocks, 2, 16) weights of Mx and My in the signal. `pulses` holds the
    amplitudes in radians, exp(-TR / T1) and exp(-TR / T2) as (n_pulses, n_atoms), each atom's first
    Mz, and the pool. That is its first magnetisation, what each pulse leaves of it (empty without a
    pool), the shares of its excess over Mz that Mz gains and that it loses in each TR, and the
    derivative of the logarithm of what a pulse leaves. `state` (n_atoms, 4, 16) and `sums`
    (n_pulses, n_atoms, 16) are scratch space.
    """
    for item in range(out.size):
        store(sums, item * WIDTH, splat(0.0))
    for block in range(len(spins[0])):
        _play(spins, block, pulses, state, 0, sums)
    for s in range(out.shape[0]):
        for atom in range(out.shape[1]):
            out[s, atom] = total(load(sums, (s * out.shape[1] + atom) * WIDTH))


@kernel
def backward(
    spins: tuple, pulses: tuple, rates: Array, upstream: Array, tape: Array, out: Array
) -> None:
    """Add d/d(amplitude) and d/d(the wait before each pulse) to `out` (n_pulses, 2, 16).

    `upstream` is d/d(signals), and `rates` (4, n_atoms) is 1/T1, 1/T2, and the rates of exchange
    from the free and from the bound pool. `tape`, of shape (n_pulses + 1, n_atoms, 4, 16), is
    scratch space, whose last row ends up as the adjoint state.
    """
    rotations, slopes, readers = spins
    amplitudes, e1, e2, _, (_, unsaturated, gained, lost, steepness) = pulses
    (n, n_atoms), pooled = upstream.shape, len(unsaturated) > 0
    adjoint = n * n_atoms * STATE
    for block in range(len(rotations)):
        _play(spins, block, pulses, tape, n_atoms * STATE, tape)
        for at in range(adjoint, adjoint + n_atoms * STATE, WIDTH):
            store(tape, at, splat(0.0))
        read_x, read_y = load(readers, 2 * block * WIDTH), load(readers, (2 * block + 1) * WIDTH)
        for s in range(n - 1, -1, -1):
            a = amplitudes[s]
            xx, yy, zz, xy, xz, yz = _entries(rotations, block, 1.0, a, a * a)
            bxx = byy = bzz = bxy = bxz = byz = by_wait = by_saturation = splat(0.0)
            for atom in range(n_atoms):
                item, here = s * n_atoms + atom, adjoint + atom * STATE
                decay, push = load_one(e2, item), load_one(upstream, item)
                u = load(tape, here) * decay + push * read_x
                v = load(tape, here + WIDTH) * decay + push * read_y
                w = load(tape, here + 2 * WIDTH) * load_one(e1, item)
                at = item * STATE
                x, y, z = load(tape, at), load(tape, at + WIDTH), load(tape, at + 2 * WIDTH)
                q = splat(0.0)
                if pooled:
                    q = load(tape, here + 3 * WIDTH) * load_one(e1, item)
                    moved = w * load_one(gained, item) - q * load_one(lost, item)
                    w, q = w - moved, (q + moved) * load_one(unsaturated, s)
                    store(tape, here + 3 * WIDTH, q)
                bxx, byy, bzz = bxx + u * x, byy + v * y, bzz + w * z
                bxy, bxz, byz = bxy + u * y - v * x, bxz + u * z + w * x, byz + v * z - w * y
                u, v, w = (
                    xx * u - xy * v + xz * w,
                    xy * u + yy * v - yz * w,
                    xz * u + yz * v + zz * w,
                )
                store(tape, here, u)
                store(tape, here + WIDTH, v)
                store(tape, here + 2 * WIDTH, w)
                across = (u * x + v * y) * load_one(rates, n_atoms + atom)
                by_wait = by_wait - (across + (w * z - w) * load_one(rates, atom))
                if pooled:
                    bound = load(tape, at + 3 * WIDTH)
                    flow = w * load_one(rates, 2 * n_atoms + atom)
                    flow = flow - q * load_one(rates, 3 * n_atoms + atom)
                    by_wait = by_wait + flow * (bound - z) - (q * bound - q) * load_one(rates, atom)
                    by_saturation = by_saturation + q * bound
            xx, yy, zz, xy, xz, yz = _entries(slopes, block, a, 1.0, a * a)
            by_amplitude = bxx * xx + byy * yy + bzz * zz + bxy * xy + bxz * xz + byz * yz
            if pooled:
                by_amplitude = by_amplitude + by_saturation * load_one(steepness, s)
            store(out, 2 * s * WIDTH, load(out, 2 * s * WIDTH) + by_amplitude)
            store(out, (2 * s + 1) * WIDTH, load(out, (2 * s + 1) * WIDTH) + by_wait)
