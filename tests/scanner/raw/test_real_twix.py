"""Real Siemens files against mapVBVD. Set MRFCORE_TWIX to a checkout of pulseq/tutorials."""

import os
import re
import warnings
from pathlib import Path

import numpy as np
import pytest

from mrfcore.files.read_report import ReadReport
from mrfcore.scanner.pulseq.reading import read_program
from mrfcore.scanner.raw.formats import read_recordings
from mrfcore.scanner.raw.reading import read_raw
from mrfcore.scanner.raw.sampling import nominal_paths

FOLDER = os.environ.get("MRFCORE_TWIX")
FILES = sorted(Path(FOLDER).rglob("*.dat")) if FOLDER else []
pytestmark = [
    pytest.mark.skipif(not FOLDER, reason="set MRFCORE_TWIX to a checkout of pulseq/tutorials"),
    pytest.mark.parametrize("path", FILES or [None], ids=lambda path: path and path.stem),
]


def peer(path):
    """mapVBVD's reading of the last measurement, and its samples as they were acquired."""
    mapvbvd = pytest.importorskip("mapvbvd")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        twix = mapvbvd.mapVBVD(str(path), quiet=True)
        twix = twix[-1] if isinstance(twix, list) else twix
        image = twix.image
        image.flagRemoveOS, image.flagDisableReflect, image.flagRampSampRegrid = False, True, False
        return twix, image.unsorted().reshape(int(image.NCol), int(image.NCha), -1).T


def test_samples_and_geometry_are_those_of_mapvbvd(path):
    twix, samples = peer(path)
    recording = read_recordings(path, ReadReport())[-1]
    found = recording.of_kind("imaging")
    np.testing.assert_array_equal([a.data for a in found], samples)
    np.testing.assert_array_equal([a.ticks for a in found], twix.image.timestamp)

    def stated(*names):
        return twix.hdr.MeasYaps.get(("sSliceArray", "asSlice", "0", *names), 0.0)

    position, read, phase, normal = found[0].geometry
    for vector, name in ((position, "sPosition"), (normal, "sNormal")):
        np.testing.assert_allclose(
            vector, [stated(name, f"d{a}") for a in ["Sag", "Cor", "Tra"]], atol=1e-4
        )
    # Siemens' rule for the phase direction: level in a sagittal or coronal slice, and otherwise
    # without a left-right part. The in-plane rotation then turns it about the normal.
    sag, cor, tra = normal
    usual = np.array([(-cor, sag, 0), (cor, -sag, 0), (0, tra, -cor)][np.abs(normal).argmax()])
    usual, angle = usual / np.linalg.norm(usual), stated("dInPlaneRot")
    turned = np.cos(angle) * usual - np.sin(angle) * np.cross(normal, usual)
    np.testing.assert_allclose([phase, read], [turned, np.cross(normal, turned)], atol=1e-4)
    signature = re.search(r"^Hash (\w+)", path.with_suffix(".seq").read_text(), re.M)[1]
    assert recording.header.signature == signature


def test_a_pair_is_read_with_no_warning_and_no_identifier(cli, path):
    twix, samples = peer(path)
    text = cli("show", path) + cli.err
    program = read_program(path.with_suffix(".seq"))
    try:
        nominal_paths(program)
    except ValueError:
        raw = None  # a spectrum or a projection, which is no image
    else:
        raw = read_raw(path, program)
        np.testing.assert_array_equal(np.hstack(raw.readouts), np.hstack(samples))
        played = [program.readouts[i].time for i in raw.columns]
        if len(played) > 1:
            assert np.ptp(raw.time_stamps - played) < 0.005 + 0.005 * program.duration
        text += repr(vars(raw))
    assert "No warnings" in text
    names = "PatientName", "tPatientName", "PatientID", "PatientBirthDay"
    secrets = {str(part.get(name)) for part in (twix.hdr.Config, twix.hdr.Dicom) for name in names}
    secrets = {s.removesuffix(".0") for s in secrets - {"None"} if len(s) > 4}
    assert secrets and not [secret for secret in secrets if secret in text]
