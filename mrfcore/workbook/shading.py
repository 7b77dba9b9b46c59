"""The slow drift in a map that phase and undersampling cause together."""

import numpy as np
from scipy import ndimage

from mrfcore.cost.evaluation import Evaluation
from mrfcore.physics.scene import Scene
from mrfcore.physics.spiral import Trajectory, spiral


def fully_sampled(phase_amplitude: float) -> Scene:
    """The default scene with all 48 interleaves read after every pulse."""
    interleaves = spiral()
    whole = Trajectory(interleaves.k.reshape(1, -1), interleaves.area.reshape(1, -1))
    return Scene(trajectory=whole, phase_amplitude=phase_amplitude)


def shading(evaluation: Evaluation) -> float:
    """How uneven white matter's T2 is over about a centimetre, in percent of its true value."""
    inside = evaluation.scene.labels == 1
    t2 = np.where(inside, evaluation.t2_map, 0)
    smooth = (
        ndimage.gaussian_filter(t2, 8)[inside] / ndimage.gaussian_filter(inside * 1.0, 8)[inside]
    )
    return float(100 * smooth.std() / evaluation.scene.tissues[0].t2)
