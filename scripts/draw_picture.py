"""Draw docs/picture.png, the picture in the README."""

import matplotlib.pyplot as plt
import numpy as np

from mrfcore import Cost, standard_sequence, validation_scenes
from mrfcore.workbook import plots, scores, sources
from mrfcore.workbook.notebook import STYLE
from mrfcore.workbook.orders import STANDARD_STEP


def main() -> None:
    plt.rcParams.update(STYLE)
    designed, standard = sources.design("robust").sequence, standard_sequence()
    as_long = int(np.searchsorted(standard.tr.cumsum(), designed.duration))
    standard = standard.first(as_long)
    sequences = {
        "standard": standard,
        "standard, with its\ninterleaves reordered": scores.stepped(standard, STANDARD_STEP),
        "our design": designed,
    }
    cost = Cost(validation_scenes()[1])  # unseen by the design, and of middling shading
    figure, (curves, *maps) = plt.subplots(1, 4, figsize=(10.5, 2.9), width_ratios=[1.9, 1, 1, 1])
    for name, colour in {"standard": "0.5", "our design": "C0"}.items():
        label = f"{name}, {sequences[name].duration:.1f} s"
        curves.plot(np.degrees(sequences[name].flip_angle), color=colour, lw=1, label=label)
    for name, ax in zip(sequences, maps, strict=True):
        ax.set_title(name)
    curves.set(xlabel="pulse", ylabel="flip angle (deg)")
    curves.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
    plots.map_row(maps, "T2", [cost.evaluate(s).t2_map for s in sequences.values()])
    maps[0].set_ylabel("simulated, with gridding")
    path = sources.root() / "docs/picture.png"
    figure.savefig(path, dpi=100, bbox_inches="tight", metadata={"Software": None})


if __name__ == "__main__":
    main()
