"""The scanner's cost, from plain settings."""

from mrfcore._support.limits import check_limit
from mrfcore._support.values import check_choice, check_count
from mrfcore.physics.anatomy import DEFAULT_SLICE
from mrfcore.physics.scene import Scene
from mrfcore.physics.tissues import Tissue
from mrfcore.problem.costs import SCANNER_FIELDS, CostSettings
from mrfcore.scanner.design.cost import MAX_PHANTOMS, ScannerCost
from mrfcore.scanner.phantom import phantom_sets as sets
from mrfcore.scanner.phantom.head import NOISE
from mrfcore.scanner.pulseq.system import Scanner

_N_REGULARISED = 6  # one of each training slice
_SETS = {
    "training": (sets.training_heads, sets.TRAINING_SLICES, sets.N_TRAINING),
    "validation": (sets.validation_heads, sets.VALIDATION_SLICES, sets.N_VALIDATION),
}


def scanner_cost(settings: CostSettings, tissues: tuple[Tissue, ...], name: str) -> ScannerCost:
    """The cost on the set of phantoms `name`, whose values lie around those of `tissues`."""
    check_choice("--scene for the scanner model", name, _SETS)
    make, anatomies, count = _SETS[name]
    if (settings.reconstruction or "").startswith("regulari"):
        count = min(count, _N_REGULARISED)
    count = count if settings.heads is None else settings.heads
    check_count("the number of phantoms", count)
    check_limit("phantoms", count, MAX_PHANTOMS)
    own = settings.read_anatomy(settings.anatomy, tissues)
    if not isinstance(own, str):
        scene = Scene(own, tissues=tissues)  # which drops the tissues that it lacks
        tissues, own = scene.tissues, sets.softened(scene.labels)
    return ScannerCost(
        make(count, tissues, anatomies if settings.anatomy == DEFAULT_SLICE else [own]),
        b1_map=settings.b1_map == "yes",
        reconstruction=settings.reconstruction,
        trajectory=settings.read(),
        matrix=settings.matrix,
        scanner=Scanner(**{name: getattr(settings, name) for name in SCANNER_FIELDS}),
        sigma=NOISE if settings.sigma is None else settings.sigma,
        combine=settings.combine or "worst",
        tissue_model=settings.tissue_model,
        field_strength=settings.field_strength_t,
    )
