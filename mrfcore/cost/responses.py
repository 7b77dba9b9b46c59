"""The responses of a scene, kept on disk between runs."""

from mrfcore._support.cache import cached
from mrfcore._support.values import Array
from mrfcore.physics.scene import Scene, compute_responses

CACHE_VERSION = 1  # raise it when compute_responses changes its result


def cached_responses(scene: Scene) -> Array:
    """`compute_responses(scene)`, through the cache."""
    m0 = [tissue.m0 for tissue in scene.tissues]
    inputs = scene.labels, scene.trajectory.k, scene.trajectory.area, scene.phase, m0
    return cached("responses", CACHE_VERSION, inputs, lambda: compute_responses(scene))
