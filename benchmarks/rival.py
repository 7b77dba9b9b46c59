"""Our dictionary simulation beside blochsim's, at equal accuracy on the same threads."""

import warnings
from importlib.util import find_spec

import numpy as np

from benchmarks.timing import seconds
from mrfcore import PAPER_TISSUES, Dictionary, Sequence, simulate, standard_sequence
from mrfcore._support.threads import N_THREADS
from mrfcore._support.values import Array
from mrfcore.fast.nodes import Nodes
from mrfcore.physics.matching import normalise


def interpolated(sequence: Sequence, weights: Array, nodes: Nodes) -> Array:
    """Every atom at full length from the fast path's nodes, each in a scale of its own."""
    return weights @ nodes.simulate(sequence)[0].T


def compare() -> None:
    if find_spec("blochsim") is None:
        print("\nblochsim: skipped, as it is not installed (pip install -e '.[bench]').")
        return
    import torch
    from blochsim.simulators import MRFSimulator

    torch.set_num_threads(N_THREADS)
    warnings.filterwarnings("ignore", module="blochsim")
    sequence, dictionary = standard_sequence(1000), Dictionary()
    atoms, nodes = dictionary.atoms, Nodes(dictionary, PAPER_TISSUES)
    weights = nodes.weights(*atoms.T).astype(np.float32)
    checked = np.r_[: len(atoms) : 25, len(atoms) - 1]
    truth = normalise(
        simulate(sequence, atoms[checked, 0], atoms[checked, 1], 2000)
    )  # no false echoes

    def error(signals: Array) -> float:
        """The largest distance of a unit atom from the truth, whatever its overall phase."""
        units = normalise(np.asarray(signals)[checked].astype(complex))
        return float(np.sqrt(2 - 2 * np.abs((units.conj() * truth).sum(axis=1)).min()))

    def theirs(states: int) -> Array:
        flip, tr = np.degrees(sequence.flip_angle), 1e3 * sequence.tr
        train = MRFSimulator(
            flip=torch.tensor(flip).float(), TR=torch.tensor(tr).float(), states=states
        )
        t1, t2 = torch.tensor(1e3 * atoms.T).float().contiguous()
        return train.simulate(T1=t1, T2=t2, inv_efficiency=0.95).numpy()

    ours = {
        "400 isochromats": lambda: simulate(sequence, *atoms.T),
        "interpolated": lambda: interpolated(sequence, weights, nodes),
    }
    errors = {name: error(function()) for name, function in ours.items()}
    # The fewest states that are as accurate as ours, or else the most tried.
    for states in (32, 64, 96, 128, 160, 200):
        if (their_error := error(theirs(states))) <= max(errors.values()):
            break
    baseline = min(seconds(lambda: theirs(states), 2))
    print(f"\n{len(atoms)} atoms of 1000 pulses on {N_THREADS} threads")
    print(f"  blochsim, {states} states: {baseline:.2f} s, error {their_error:.1e}")
    for name, function in ours.items():
        time = min(seconds(function, 2))
        print(f"  mrfcore, {name}: {time:.3f} s, error {errors[name]:.1e}, {baseline / time:.1f}x")
