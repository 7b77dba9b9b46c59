"""`reconstruct`: from raw data and the program that was played to maps of T1, T2 and m0."""

from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from mrfcore._support.atomic import PathLike
from mrfcore._support.limits import check_limit
from mrfcore._support.progress import recorded_warnings, reporter
from mrfcore._support.values import Array, check_choice, check_count, check_number
from mrfcore.scanner.bloch.fat import FIELD_STRENGTH
from mrfcore.scanner.bloch.tissue_models import TissueModel
from mrfcore.scanner.gradients.response import GradientResponse
from mrfcore.scanner.images.field_map import FieldMap
from mrfcore.scanner.images.maps import Maps
from mrfcore.scanner.images.record import safe_warnings
from mrfcore.scanner.pulseq.program import Program
from mrfcore.scanner.raw.data import RawData
from mrfcore.scanner.recon.corrections import given_response
from mrfcore.scanner.recon.geometry import Conventions
from mrfcore.scanner.recon.imaging import MAX_RANK, METHODS, OTHER_SPELLINGS
from mrfcore.scanner.recon.steps import Reconstruction, Settings

MAX_BOOTSTRAP = 1000


def reconstruct(
    raw: RawData,
    program: Program,
    b1: FieldMap | Array | float | str | None = None,
    *,
    method: str = "regularised",
    rank: int | None = None,
    coils: Array | None = None,
    sign: int = -1,
    matrix: int | None = None,
    field_of_view: float | None = None,
    bootstrap: int = 0,
    seed: int = 0,
    progress: bool = False,
    b0: FieldMap | Array | float | None = None,
    b0_sign: int = -1,
    girf: GradientResponse | PathLike | None = None,
    gradient_delay: ArrayLike | None = None,
    apply_fov_shift: bool = False,
    mirror: bool = False,
    field_strength: float | None = None,
    tissue_model: TissueModel | str = "single",
    checks: bool = True,
) -> Maps:
    """Reconstruct `raw`, and match it to the dictionary that `program` plays.

    - `b1`: the flip angle over the nominal one. A map from `read_b1`, an array on the maps' grid, a
      number, or "auto" to take it from the calibration, or else estimate it from the fingerprints.
      None takes the calibration's, or else 1 with a warning.
    - `method`: "regularised" (also spelt "subspace") and "plain" are subspace reconstructions, the
      second by 12 iterations of conjugate gradients alone. "gridding" is the paper's.
      `rank` is the number of coefficient images.
    - `coils`: true sensitivities (n_coils, matrix, matrix). By default they are estimated.
    - `sign`: the signal is exp(sign 2 pi i k.r).
    - `matrix`, `field_of_view` (metres): the grid. By default it is the program's.
    - `bootstrap`: how many times to repeat with resampled noise scans added, drawn by `seed`.
    - `b0`: off-resonance in Hz, as a map from `read_b0`, an array on the maps' grid or a number.
      By default it is the calibration's, if any. The signal turns as exp(`b0_sign` 2 pi i f t).
    - `girf`, `gradient_delay`: the gradients' impulse response, as a file or from `read_girf`, and
      their delays in seconds along the physical x, y and z. They replace the calibration's.
    - `apply_fov_shift`: the samples were not shifted to the position in their header.
    - `mirror`: swap left and right, for an interpreter whose gradient has the other polarity.
    - `field_strength`: in tesla, for the frequency of fat. By default the raw data's, or else 3.
    - `tissue_model`: "single", "brain" for magnetisation transfer, or "water" for diffusion.
    - `checks`: test that the model explains the data, and warn or refuse where it does not.
    - `progress`: print each step.
    """
    method = OTHER_SPELLINGS.get(method, method)
    check_choice("method", method, METHODS)
    check_choice("sign of B0", b0_sign, (-1, 1))
    check_count("the seed", seed, 0)
    if bootstrap:
        check_count("the number of bootstrap repeats", bootstrap, 2)
        check_limit("bootstrap repeats", bootstrap, MAX_BOOTSTRAP)
    if rank is not None:
        check_count("the rank", rank, 3)
        check_limit("coefficient images", rank, min(MAX_RANK, len(raw.readouts)))
    if field_strength is not None:
        check_number("the field strength", field_strength, 0, above=True)
    stated: Any = field_strength or raw.field_strength or next(iter(program.numbers("B0")), None)
    with recorded_warnings() as caught:
        settings = Settings(
            method=method,
            rank=rank,
            coils=coils,
            matrix=matrix,
            field_of_view=field_of_view,
            conventions=Conventions(sign, mirror, apply_fov_shift),
            response=given_response(girf, gradient_delay),
            b0=b0,
            b0_sign=b0_sign,
            b1=b1,
            field_strength=stated or FIELD_STRENGTH,
            model=TissueModel.of(tissue_model),
            checks=checks,
            bootstrap=bootstrap,
            seed=seed,
        )
        maps = Reconstruction(raw, program, settings, reporter(progress)).maps()
    return replace(maps, warnings=safe_warnings(caught))
