"""Which of a NIfTI's two affines, the qform and the sform, gives the scanner's coordinates."""

from itertools import product
from typing import Any

import numpy as np

from mrfcore._support.values import Array
from mrfcore.files.read_report import ReadReport

PLACE_IT = (
    "pass the scanner's DICOM files, or convert them again with dcm2niix. If it lies on the grid "
    "of the maps, save it as nibabel.Nifti1Image(values, nibabel.load('t1.nii.gz').affine), with "
    "the t1.nii.gz of a run without it"
)
_SCANNER, _ALIGNED = 1, 2  # NIfTI's codes. Higher ones name templates
_AGREE_MM = 0.5


def scanner_affine(header: Any, millimetres: float, report: ReadReport) -> Array:
    """From a header with at least one of them, in its unit, which is `millimetres` long."""
    codes = {name: int(header[f"{name}_code"]) for name in ("sform", "qform")}
    forms = {name: getattr(header, f"get_{name}")() for name, code in codes.items() if code}
    name = min(forms, key=lambda name: min(codes[name], _ALIGNED + 1))
    if len(forms) == 2:
        shape = (*header.get_data_shape(), 1, 1)[:3]
        corners = np.array(list(product(*((0, n - 1) for n in shape), [1]))).T
        apart = millimetres * np.linalg.norm((forms["sform"] - forms["qform"]) @ corners, axis=0)
        if apart.max() <= _AGREE_MM:
            return forms["sform"]
        axes = forms["sform"][:3, :3] / np.linalg.norm(forms["sform"][:3, :3], axis=0)
        # The standard keeps the qform for the scanner, but a qform cannot hold a sheared grid.
        if codes["qform"] == _SCANNER and np.allclose(axes.T @ axes, np.eye(3), atol=1e-3):
            name = "qform"
        report.doubts.append(
            f"its qform and sform disagree by up to {apart.max():.1f} mm, and the {name} is used "
            "as the scanner's: if that is wrong, set both affines to the right one"
        )
    if codes[name] > _ALIGNED:
        report.doubts.append(
            "its affine is a template's, so it may not lie where the scan does: pass the map in "
            "the scanner's coordinates"
        )
    return forms[name]
