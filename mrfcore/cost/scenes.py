"""Sets of scenes for robust design. They share no slice and no phase direction."""

import numpy as np

from mrfcore.physics.scene import Scene

_TRAINING_SLICES = ("folded85", "icbm90", "folded105", "folded65", "icbm80", "folded95")
# A direction and its opposite give the same phase, so 0 to 180 degrees covers them all.
TRAINING = tuple((_TRAINING_SLICES[i % 6], 15.0 * i) for i in range(12))
VALIDATION = (
    ("folded75", 7.5), ("icbm100", 37.5), ("folded115", 67.5), ("icbm70", 82.5),
    ("folded75", 112.5), ("icbm110", 127.5), ("folded115", 142.5), ("icbm60", 172.5),
)  # fmt: skip


def training_scenes() -> list[Scene]:
    """Twelve scenes to design on: six slices, and a phase direction every 15 degrees."""
    return [Scene(name, phase_direction=np.radians(angle)) for name, angle in TRAINING]


def validation_scenes() -> list[Scene]:
    """Eight scenes kept for judging a design. Their directions lie midway between training ones."""
    return [Scene(name, phase_direction=np.radians(angle)) for name, angle in VALIDATION]
