"""Tables and pictures for the notebook on the simulated scan."""

from collections.abc import Mapping

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from mrfcore._support.values import Array
from mrfcore.physics.sequence import Sequence
from mrfcore.physics.spins import simulate
from mrfcore.physics.tissues import Tissue, relaxation_times
from mrfcore.scanner.bloch.fast import play
from mrfcore.scanner.images.maps import Maps
from mrfcore.scanner.phantom.head import PURE, Head, relative_errors, scored_tissues
from mrfcore.scanner.pulseq.program import Program
from mrfcore.workbook import plots


def signals(
    sequences: Mapping[str, Sequence], programs: Mapping[str, Program], tissue: Tissue
) -> Figure:
    """One tissue's signal under each sequence: the paper's model, and the Bloch simulation."""
    figure, axes = plt.subplots(1, len(sequences), figsize=(11, 3), sharey=True)
    for ax, (name, sequence) in zip(axes, sequences.items(), strict=True):
        ideal = simulate(sequence, np.array([tissue.t1]), np.array([tissue.t2]))[0]
        ax.plot(ideal.imag, color="black", lw=1, label="the paper's model")
        for b1 in (1.0, 0.8):
            ax.plot(
                play(programs[name], tissue.t1, tissue.t2, b1)[0].imag,
                lw=1,
                label=f"Bloch simulation, B1 {b1:g}",
            )
        ax.set(title=plots.plain(name), xlabel="pulse")
    axes[0].set_ylabel(f"{tissue.name} signal / $m_0$")
    axes[0].legend()
    return figure


def errors(maps: Maps, head: Head) -> pd.Series:
    """RMS errors in percent over pure voxels of white and grey matter, and their mean."""
    values = relative_errors(maps.t1, maps.t2, head)[:2].ravel()
    return pd.Series([*values, values.mean()], ["WM T1", "WM T2", "GM T1", "GM T2", "mean"])


def medians_ms(maps: Maps, head: Head, tissue: int) -> Array:
    """The median T1 and T2 over the pure voxels of one tissue."""
    pure = head.fractions(len(maps.t1))[tissue] >= PURE
    return 1e3 * np.median([maps.t1[pure], maps.t2[pure]], axis=1)


def in_head(maps: Maps, head: Head) -> tuple[Array, Array]:
    """The T1 and T2 maps, with NaN outside the phantom."""
    inside = head.fractions(len(maps.t1)).sum(axis=0) > 0.5
    return np.where(inside, maps.t1, np.nan), np.where(inside, maps.t2, np.nan)


def percent_errors(maps: Maps, head: Head) -> tuple[Array, Array]:
    """Images of the signed errors in T1 and T2, with NaN where a voxel is mixed or is fluid."""
    fractions = head.fractions(len(maps.t1))
    main = fractions.argmax(axis=0)
    solid = np.isin(main, scored_tissues(head.tissues))
    truth = np.where(
        solid & (fractions.max(axis=0) >= PURE), relaxation_times(head.tissues).T[:, main], np.nan
    )
    return 100 * (maps.t1 / truth[0] - 1), 100 * (maps.t2 / truth[1] - 1)


def beside(uncorrected: Maps, corrected: Maps, head: Head) -> Figure:
    """The T2 map and the errors of T1 and T2, each without a correction and with it."""
    figure, axes = plt.subplots(1, 6, figsize=(13, 2.7))
    pair = uncorrected, corrected
    plots.map_row(axes[:2], "T2", [in_head(maps, head)[1] for maps in pair])
    for i, time in enumerate(("T1", "T2")):
        images = [percent_errors(maps, head)[i] for maps in pair]
        plots.error_row(axes[2 * i + 2 : 2 * i + 4], time, images, 20)
    for ax, title in zip(axes, ["not corrected", "corrected"] * 3, strict=True):
        ax.set_title(title, fontsize=10)
    return figure
