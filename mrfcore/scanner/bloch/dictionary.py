"""The dictionary of a Pulseq file, for matching its data elsewhere."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from tqdm import tqdm

from mrfcore._support.atomic import PathLike
from mrfcore._support.limits import check_limit
from mrfcore._support.values import Array
from mrfcore.files.schedule.dictionary import MAX_BYTES
from mrfcore.scanner.bloch.fast import simulate_fast
from mrfcore.scanner.bloch.interpolation import InterpolatedSignals
from mrfcore.scanner.bloch.parameters import MAX_B1, TissueParameters
from mrfcore.scanner.bloch.tissue_models import TissueModel
from mrfcore.scanner.pulseq.program import Program
from mrfcore.scanner.pulseq.reading import read_program
from mrfcore.scanner.pulseq.schedule import schedule
from mrfcore.scanner.pulseq.slab import find_slab

FORMAT_VERSION = 2  # format 1 is the idealised dictionary of a sequence
EXTENDED_FORMAT_VERSION = 3  # with a receiver phase, or a tissue model other than single
_NODES = 1, 24, 24  # of B1, T1 and T2, from which the atoms are interpolated


def _factors(b1: ArrayLike) -> Array:
    factors = np.ravel(np.asarray(b1, np.float64))
    if not factors.size or not ((factors > 0) & (factors <= MAX_B1)).all():
        raise ValueError(f"--b1 takes factors above 0 and up to {MAX_B1:g}, such as 0.8,1,1.2")
    if np.unique(factors).size < factors.size:
        raise ValueError("--b1 has the same value twice")
    return factors


def bloch_variables(
    source: Program | PathLike,
    atoms: Array,
    b1: ArrayLike,
    tissue_model: TissueModel | str = "single",
) -> dict[str, Any]:
    """What the dictionary's file holds, for `atoms` (n, 2) of T1 and T2 at each factor of `b1`."""
    program = source if isinstance(source, Program) else read_program(source)
    factors, model = _factors(b1), TissueModel.of(tissue_model)
    size = 8 * len(atoms) * factors.size * program.n_readouts
    check_limit("bytes of dictionary (8 x atoms x B1 values x readouts)", size, MAX_BYTES)
    columns = _schedule_columns(program)
    signals = np.empty((factors.size, len(atoms), program.n_readouts), np.complex64)
    t1, t2 = atoms.T
    t1_range, t2_range = (t1.min(), t1.max()), (t2.min(), t2.max())
    for i, factor in enumerate(
        tqdm(factors, "simulating", unit="B1", delay=3, disable=None, leave=False)
    ):
        tissues = model.parameters(t1, t2, factor)
        if len(atoms) <= np.prod(_NODES):
            signals[i] = simulate_fast(program, tissues)
        else:
            nodes = InterpolatedSignals(
                program, (factor, factor), t1_range, t2_range, _NODES, model
            )
            signals[i] = nodes(tissues)
    return {
        "format_version": FORMAT_VERSION,
        "signals": signals.reshape(-1, program.n_readouts),
        "t1_ms": np.tile(atoms[:, 0] * 1e3, factors.size),
        "t2_ms": np.tile(atoms[:, 1] * 1e3, factors.size),
        "b1": np.repeat(factors, len(atoms)),
        **columns,
        "seq_name": program.name,
        "seq_digest": program.digest,
        **_model_columns(model, model.parameters(t1, t2), factors.size),
    }


def _model_columns(model: TissueModel, tissues: TissueParameters, n_b1: int) -> dict[str, Any]:
    if model.name == "single":
        return {}
    columns = {"format_version": EXTENDED_FORMAT_VERSION, "tissue_model": model.name}
    if model.diffusion:
        return columns | {"diffusion_um2_per_ms": model.diffusion * 1e9}
    return columns | {
        "bound_ratio": np.tile(tissues.bound_ratio, n_b1),
        "exchange_rate_per_s": np.tile(tissues.exchange_rate, n_b1),
    }


def _schedule_columns(program: Program) -> dict[str, Any]:
    """What led to each readout. A TR runs to the next excitation, and the last to the end."""
    slab, found = find_slab(program), schedule(program)
    pulses = [program.pulses[readout.excitation] for readout in program.readouts]
    index = np.searchsorted(found.time, [rf.time for rf in pulses])
    end = program.duration + pulses[-1].pulse.envelope.centre
    columns: dict[str, Any] = {
        "flip_angle_deg": np.degrees(found.flip_angle[index]),
        "tr_ms": np.diff(np.r_[found.time, end])[index] * 1e3,
        "te_ms": ([readout.time for readout in program.readouts] - found.time[index]) * 1e3,
        "rf_phase_deg": np.degrees(found.rf_phase[index]),
        "slice_position_mm": slab.centres * 1e3,
    }
    if found.receiver_phase.any():  # in format 2, the RF phase is relative to the receiver's
        columns["receiver_phase_deg"] = np.degrees(found.receiver_phase[index])
        columns["format_version"] = EXTENDED_FORMAT_VERSION
    if program.definitions.get("Name") == "mrfcore" and "LIN" in program.labels:
        columns["interleaf"] = program.labels["LIN"]
    names = [preparation.name for preparation in found.preparations]
    if names[:1] == ["inversion"] and (delay := found.time[0] - found.preparations[0].time) > 0:
        columns["inversion_delay_ms"] = np.r_[delay * 1e3, np.zeros(index.size - 1)]
        names = names[1:]
    else:
        names = ["no leading inversion", *names]
    if (found.n_readouts != 1).any():
        names.append("pulses without exactly one readout")
    return columns | {"preparations": ", ".join(dict.fromkeys(names))}
