"""Draw docs/picture.png, the picture in the README."""

import matplotlib.pyplot as plt
import numpy as np

from mrfcore import Cost, standard_sequence
from mrfcore.workbook import plots, sources
from mrfcore.workbook.notebook import STYLE


def main() -> None:
    plt.rcParams.update(STYLE)
    sequences = {"standard": standard_sequence(480), "designed": sources.design("best").sequence}
    figure, (curves, *maps) = plt.subplots(1, 3, figsize=(10, 2.9), width_ratios=[2.4, 1, 1])
    for (name, sequence), colour, ax in zip(sequences.items(), ("0.5", "C0"), maps, strict=True):
        curves.plot(np.degrees(sequence.flip_angle), color=colour, lw=1, label=name)
        ax.set_title(f"{name}, {sequence.duration:.1f} s")
    curves.set(xlabel="pulse", ylabel="flip angle (deg)")
    curves.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
    plots.map_row(maps, "T2", [Cost().evaluate(s).t2_map for s in sequences.values()])
    maps[0].set_ylabel("simulated")
    path = sources.root() / "docs/picture.png"
    figure.savefig(path, dpi=100, bbox_inches="tight", metadata={"Software": None})


if __name__ == "__main__":
    main()
