"""Drawings of a schedule, a trajectory and an anatomy, to check how a file was read."""

from typing import Any

import numpy as np

from mrfcore._support.values import Array
from mrfcore.files.schedule.native import sequence_columns
from mrfcore.physics.sequence import Sequence
from mrfcore.physics.spiral import FIELD_OF_VIEW, Trajectory
from mrfcore.scanner.pulseq.schedule import Schedule

_AXES = {
    "flip_angle_deg": "flip angle (deg)",
    "tr_ms": "TR (ms)",
    "te_ms": "TE (ms)",
    "rf_phase_deg": "RF phase (deg)",
    "interleaf": "interleaf",
}
_VERBATIM = {"parse_math": False, "usetex": False}  # for names that come from a user or a file


def draw_schedule(figure: Any, sequence: Sequence) -> None:
    """Each column against the pulse's number, on a matplotlib figure."""
    columns = {_AXES[key]: v for key, v in sequence_columns(sequence).items() if key in _AXES}
    figure.set_size_inches(8, 1.6 * len(columns))
    axes = figure.subplots(len(columns), sharex=True)
    for ax, (label, values) in zip(axes, columns.items(), strict=True):
        ax.plot(np.arange(1, len(sequence) + 1), values.round(6), ".-", lw=0.6, ms=2)
        ax.set_ylabel(label)
    delay_ms = sequence.inversion_delay * 1e3
    axes[-1].set_xlabel(f"pulse (the first comes {delay_ms:g} ms after the inversion)")


def draw_program(figure: Any, found: Schedule) -> None:
    """The excitations of a Pulseq file against time, with a line for each preparation."""
    figure.set_size_inches(8, 3.5)
    ax, names = figure.subplots(), [preparation.name for preparation in found.preparations]
    ax.plot(found.time, np.degrees(found.flip_angle), "k.", ms=2, label="excitation")
    for i, name in enumerate(dict.fromkeys(names)):
        times = [preparation.time for preparation in found.preparations if preparation.name == name]
        ax.vlines(times, 0, 1, f"C{i}", label=name, transform=ax.get_xaxis_transform())
    ax.set(xlabel="time (s)", ylabel="flip angle (deg)")
    for text in figure.legend(loc="outside right").get_texts():
        text.set(**_VERBATIM)


def draw_trajectory(figure: Any, trajectory: Trajectory) -> None:
    """The interleaves, with the first marked, beside the weight of each of its samples."""
    figure.set_size_inches(10, 5)
    (plane, weights), k = figure.subplots(1, 2), trajectory.k
    plane.plot(k.imag.T, k.real.T, color="0.75", lw=0.4)
    plane.plot(k.imag[0], k.real[0], ".-", lw=1, ms=2, label="interleaf 0")
    plane.set(xlabel="k to the right (cycles/fov)", ylabel="k to the front (cycles/fov)", aspect=1)
    plane.legend(loc="upper right")
    weights.plot(trajectory.area[0])
    weights.set(xlabel="sample of interleaf 0", ylabel="density weight (area in k-space)")


def draw_anatomy(figure: Any, labels: Array, names: list[str]) -> None:
    """The label map in the field of view, where label i + 1 is `names[i]`."""
    from matplotlib import colormaps
    from matplotlib.colors import ListedColormap

    figure.set_size_inches(6, 5)
    ax, half, n = figure.subplots(), FIELD_OF_VIEW * 500, len(names) + 1
    strong_first = colormaps["tab20"](np.r_[0:20:2, 1:20:2])
    colours = ListedColormap(np.vstack([(0, 0, 0, 1), strong_first])[:n])
    style = {"origin": "lower", "interpolation": "nearest", "extent": (-half, half) * 2}
    image = ax.imshow(labels, cmap=colours, vmin=-0.5, vmax=n - 0.5, **style)
    ax.set(xlabel="to the right (mm)", ylabel="to the front (mm)")
    figure.colorbar(image).set_ticks(range(n), labels=["air", *names], **_VERBATIM)
