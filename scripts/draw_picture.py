"""Draw docs/picture.png, the picture in the README."""

import matplotlib.pyplot as plt
import numpy as np

from mrfcore import Cost, standard_sequence, validation_scenes
from mrfcore.workbook import plots, sources
from mrfcore.workbook.notebook import STYLE


def main() -> None:
    plt.rcParams.update(STYLE)
    designed, standard = sources.design("robust").sequence, standard_sequence()
    as_long = int(np.searchsorted(standard.tr.cumsum(), designed.duration))
    sequences = {"standard": standard.first(as_long), "designed": designed}
    cost = Cost(validation_scenes()[1])  # unseen by the design, and of middling shading
    figure, (curves, *maps) = plt.subplots(1, 3, figsize=(10, 2.9), width_ratios=[2.4, 1, 1])
    for (name, sequence), colour, ax in zip(sequences.items(), ("0.5", "C0"), maps, strict=True):
        curves.plot(np.degrees(sequence.flip_angle), color=colour, lw=1, label=name)
        ax.set_title(f"{name}, {sequence.duration:.1f} s")
    curves.set(xlabel="pulse", ylabel="flip angle (deg)")
    curves.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
    plots.map_row(maps, "T2", [cost.evaluate(s).t2_map for s in sequences.values()])
    maps[0].set_ylabel("simulated, unseen scene")
    path = sources.root() / "docs/picture.png"
    figure.savefig(path, dpi=100, bbox_inches="tight", metadata={"Software": None})


if __name__ == "__main__":
    main()
