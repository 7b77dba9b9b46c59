"""Equation 1 of the paper, and its constants."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from mrfcore._support.values import Array, check_choice, check_number, json_ready
from mrfcore.physics.noise import NOISE_MODELS
from mrfcore.physics.tissues import Tissue

# The noise level of sequence o, and the level at which the standard sequence's T1 has the standard
# deviation that the paper measured.
SIGMAS = {"paper": 0.19556, "physical": 0.02}


@dataclass(frozen=True)
class Weights:
    """The constants of eq. 1. The defaults are those of the paper's sequence o.

    `t2` weighs T2 errors against T1 errors; `wm` and `csf` weigh those tissues against GM, and
    `others` any further tissue by name (1 if absent). `magnitude` is w_mag. `sigma` is the noise
    level, where m0 is 1. Unless given, it follows the `noise_model`, "paper" or "physical".
    """

    t2: float = 12.02
    wm: float = 1.0
    csf: float = 0.02452
    magnitude: float = 0.0
    sigma: float = None  # type: ignore[assignment]
    noise_model: str = "paper"
    others: Mapping[str, float] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "others", dict(self.others))
        check_choice("noise model", self.noise_model, NOISE_MODELS)
        if self.sigma is None:
            object.__setattr__(self, "sigma", SIGMAS[self.noise_model])
        for key in ("t2", "wm", "csf", "magnitude", "sigma"):
            check_number(f"the weight {key}", getattr(self, key), 0)
        for name, weight in self.others.items():
            check_number(f"the weight of {name}", weight, 0)

    def per_error(self, tissues: tuple[Tissue, ...]) -> Array:
        """(n_tissues, 2): the weight of the T1 and the T2 error of each of `tissues`."""
        by_name = {"WM": self.wm, "CSF": self.csf, **self.others}
        return np.outer([by_name.get(tissue.name, 1.0) for tissue in tissues], [1, self.t2])

    def cost(
        self, tissues: tuple[Tissue, ...], errors: Array, duration: float, min_magnitude: float
    ) -> float:
        """Eq. 1, in ms sqrt(s), for the total `errors` (n_tissues, 2) of `tissues`, in seconds.

        `duration` is in seconds, and `min_magnitude` is the weakest mean signal, where m0 is 1.
        """
        weights = self.per_error(tissues)
        main = 1e3 * float(weights[weights > 0] @ errors[weights > 0]) * duration**0.5
        if not self.magnitude:
            return main
        return main + (self.magnitude / min_magnitude if min_magnitude > 0 else np.inf)

    def settings(self) -> dict[str, Any]:
        """A JSON-ready description."""
        return json_ready(asdict(self))


def magnitudes(tissues: tuple[Tissue, ...], signals: Array) -> Array:
    """Each tissue's mean |signal|. CSF gets infinity: Table 4 leaves it out of the minimum."""
    left_out = [tissue.name == "CSF" and len(tissues) > 1 for tissue in tissues]
    return np.where(left_out, np.inf, np.abs(signals).mean(axis=1))
