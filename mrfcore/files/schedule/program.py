"""A Pulseq file as a schedule for the paper's model: its excitations, after one inversion."""

from collections import Counter
from pathlib import Path

import numpy as np

from mrfcore.files.account import Account
from mrfcore.files.pulseq import read_program
from mrfcore.files.schedule.columns import Columns, Heading
from mrfcore.files.schedule.preparations import refusal
from mrfcore.limits import MAX_INTERLEAVES
from mrfcore.scanner.program import Program
from mrfcore.scanner.schedule import Schedule, schedule
from mrfcore.values import Array

_BALANCED = 10.0  # 1/m between two pulses: far less than a cycle across any voxel


def read_seq(path: Path, account: Account) -> Columns:
    """The columns that the program plays. Anything but one slice of FISP is refused."""
    try:
        program = read_program(path)
    except ValueError as error:  # the caller names the file
        raise ValueError(str(error).removeprefix(f"{path}: ")) from None
    played = schedule(program)
    if lacking := beyond_the_model(program, played):
        raise refusal(lacking)
    pulses = {pulse.time: pulse for pulse in program.pulses}
    # The last TR ends where a further pulse would have its centre.
    end = program.duration + played.time[-1] - program.starts[pulses[played.time[-1]].block]
    read, first = played.n_readouts > 0, program.readouts[0]
    te = played.te - (first.adc.dwell / 2 if first.centre == 0 else 0)  # a spiral starts at k = 0
    te = np.where(read, te, np.median(te[read]))
    times = {"tr": np.diff(played.time, append=end), "te": te}
    if played.preparations:
        times["ti"] = played.time[:1] - played.preparations[0].time
    else:
        account.doubts.append("it has no inversion, and the paper's model starts with one")
    if not read.all():
        account.doubts.append(f"{np.sum(~read)} pulses have no readout, and the model reads each")
    if played.n_readouts.max() > 1:
        account.ignore(["each pulse's readouts after the first"], "the model has one")
    found = {Heading(q, "s", source="the timing"): values.round(9) for q, values in times.items()}
    found[Heading("flip", "rad", source="the RF pulses")] = played.flip_angle
    found[Heading("phase", "rad", source="RF less receiver")] = played.rf_phase.round(7) + 0
    if (arms := _arms(program, read, account)) is not None:
        found[Heading("interleaf", source="the readouts")] = arms
    why = "the paper's model has ideal pulses, and takes its arms from --trajectory"
    if program.definitions.get("Name", "").startswith("mrfcore"):
        account.facts.append(f"its pulse shapes and gradients are not used: {why}")
    else:
        account.ignore(["its pulse shapes and gradients"], why)
    return found


def beyond_the_model(program: Program, played: Schedule) -> list[str]:
    """What the program plays that the paper's model lacks."""
    moment_at = {pulse.time: pulse.moment for pulse in program.pulses}
    moments = np.array([moment_at[time] for time in played.time])
    names = [preparation.name for preparation in played.preparations]
    if names[:1] == ["inversion"] and played.preparations[0].time < played.time[0]:
        names = [name.replace("inversion", "further inversion") for name in names[1:]]
    else:
        names = [name.replace("inversion", "later inversion") for name in names]
    found = [f"{name} ({count})" for name, count in Counter(names).items()]
    if np.ptp(played.frequency) > 1:
        found.append("several slices")
    if (np.linalg.norm(np.diff(moments, axis=0), axis=1) < _BALANCED).any():
        found.append("balanced TRs, with no spoiler")
    return found


def _arms(program: Program, read: Array, account: Account) -> Array | None:
    """The arm of each pulse, by how far it is turned from the first. None if they go in order."""
    if program.numbers("Interleaves") and "LIN" in program.labels and read.all():  # as exported
        arms, count = program.labels["LIN"], program.numbers("Interleaves")[0]
        if arms.size == read.size:
            account.facts.append(f"it is made for {count:g} arms")
            return None if (arms == np.arange(arms.size) % count).all() else arms * 1.0
    readouts = {readout.excitation: readout for readout in reversed(program.readouts)}
    ends = np.array([complex(*readouts[i].k[-1, :2]) for i in sorted(readouts)])
    turns = np.angle(ends * ends[0].conjugate()) / (2 * np.pi)
    for count in range(1, MAX_INTERLEAVES + 1):
        if np.abs(turns - np.round(turns * count) / count).max() < 1e-4:
            break
    else:
        account.ignore(["the order of its arms"], "they are not evenly turned copies of one")
        return None
    account.facts.append(f"its arms are turned by multiples of 1/{count} of a circle")
    arms = np.zeros(read.size)
    arms[read] = np.round(turns * count) % count
    if any((arms[read] == sign * np.arange(read.sum()) % count).all() for sign in (1, -1)):
        return None
    account.doubts.append(
        f"its arms are out of order, and were counted from the first readout's, as {count} in all"
    )
    return arms
