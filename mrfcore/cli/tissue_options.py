"""The flags that choose a tissue model."""

import argparse

from mrfcore.scanner.bloch.tissue_models import (
    MAX_WATER_DIFFUSION,
    TISSUE_MODELS,
    WATER_DIFFUSION,
    TissueModel,
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("tissue model").add_argument
    text = "one pool (single, the default), magnetisation transfer (brain) or diffusion (water)"
    add("--tissue-model", choices=TISSUE_MODELS, help=text)
    text = f"the diffusion coefficient of water (default: {WATER_DIFFUSION * 1e9:g}, at 20 C)"
    add("--diffusion-um2-per-ms", type=float, metavar="X", help=text)
    text = "multiplies the semisolid pool of brain (default: 1, but maps fits it)"
    add("--pool-scale", type=float, metavar="X", help=text)


def tissue_model(args: argparse.Namespace) -> TissueModel:
    """The model that the flags choose. Raises ValueError for a flag of another model."""
    name, diffusion, scale = args.tissue_model, args.diffusion_um2_per_ms, args.pool_scale
    if scale is not None and name != "brain":
        raise ValueError("--pool-scale needs --tissue-model brain")
    if diffusion is not None:
        if name != "water":
            raise ValueError("--diffusion-um2-per-ms needs --tissue-model water")
        if not 0.01 <= diffusion <= MAX_WATER_DIFFUSION * 1e9:
            raise ValueError(
                f"--diffusion-um2-per-ms must be from 0.01 to {MAX_WATER_DIFFUSION * 1e9:g}, not "
                f"{diffusion:g}: 2e-3 mm^2/s and 2e-9 m^2/s are both 2"
            )
        diffusion /= 1e9
    return TissueModel(name or "single", diffusion, scale)
