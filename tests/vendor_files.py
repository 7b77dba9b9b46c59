"""Small Pulseq scans, and their raw data as Siemens and its converter would store it.

The twix files are packed here from the format's byte offsets, and share no code with the reader.
"""

import struct
from dataclasses import replace

import ismrmrd
import numpy as np
import pulseq_files as other
import pydicom
import pypulseq as pp
from ismrmrd.serialization import ProtocolSerializer

from mrfcore.scanner.pulseq.reading import read_program

NAME, BIRTH = "Zzyzx^Subject", "19010203"
SIGNATURE = "5d41402abc4b2a76b9719d911017c592"
ACQEND, SYNCDATA, LAST, PHASCOR, REFLECT, NOISE = (1 << bit for bit in (0, 5, 11, 21, 24, 25))
AXIAL = (0.5**0.5, 0, 0, 0.5**0.5)  # read towards the right, and phase towards the back
DWELL = 1e-5


def program_of(folder, n=24, n_noise=0, navigator=None, labelled=True, calibration=()):
    """`n` spokes of 40 samples, after noise scans of 50. `navigator` and `calibration` give the
    lengths of a second ADC in each TR, and of those that follow the train.
    """

    def adc(length):
        return pp.make_adc(length, dwell=DWELL, delay=3e-4)

    def label(value):
        return [pp.make_label("NAV", "SET", value)] * labelled

    blocks = [(adc(50),)] * n_noise
    for t in range(n):
        out, back = (
            (other.lobe("x", k * np.cos(2.4 * t)), other.lobe("y", k * np.sin(2.4 * t)))
            for k in (80, -80)
        )
        blocks += other.sinc(20)
        blocks += [(adc(navigator), *label(1))] if navigator else []
        blocks += [(*out, adc(40), *label(0)), (*back, other.lobe("z", 900))]
    program = read_program(other.write(folder / "played.seq", blocks))
    if not calibration:
        return program
    after = [block for length in calibration for block in (*other.sinc(20), (adc(length),))]
    return replace(program, calibration=read_program(other.write(folder / "after.seq", after)))


def samples_of(program, n_coils=3, seed=0):
    """Random noise scans, readouts and calibration readouts."""
    rng = np.random.default_rng(seed)
    after = program.calibration.readouts if program.calibration else ()
    lengths = ([r.adc.n_samples for r in readouts] for readouts in (program.readouts, after))
    return [
        [rng.standard_normal((n_coils, 2 * n), "f4").view("c8") for n in part]
        for part in (program.noise_samples, *lengths)
    ]


def protocol(dwell_ns=20_000, signature=SIGNATURE, name="pulseq", fov_mm=250, lying="HFS"):
    strings = {"tPatientName": NAME, "PatientBirthDay": BIRTH, "tPatientPosition": lying}
    strings |= {"tSequenceVariant": signature, "tProtocolName": name}
    config = "".join(f'<ParamString."{k}">  {{ "{v}"  }}\n' for k, v in strings.items())
    config += '<ParamDouble."flMagneticFieldStrength">  { <Precision> 6  2.893620  }\n'
    values = {"sRXSPEC.alDwellTime[0]": dwell_ns, "sSliceArray.asSlice[0].dThickness": 5}
    values |= {f"sSliceArray.asSlice[0].d{axis}FOV": fov_mm for axis in ("Readout", "Phase")}
    yaps = "".join(f"{k}\t = \t{v}\n" for k, v in values.items())
    yaps = f"### ASCCONV BEGIN ###\n{yaps}### ASCCONV END ###\n"
    buffers = b"".join(
        name + b"\0" + struct.pack("<I", len(text)) + text.encode()
        for name, text in ((b"Config", config), (b"MeasYaps", yaps))
    ).ljust(10_232, b"\0")
    return struct.pack("<II", len(buffers) + 8, 2) + buffers


def block(data, vd, flags=0, counter=1, ticks=0, position=(0, 0, 0), quaternion=AXIAL):
    """One measurement data block."""
    n_coils, n = data.shape
    head = bytearray(192 if vd else 128)
    length = 192 + n_coils * (32 + 8 * n) if vd else n_coils * (128 + 8 * n)
    struct.pack_into("<IiII", head, 0, length, 7, counter, ticks)
    struct.pack_into("<QHH", head, 40 if vd else 20, flags, n, n_coils)
    struct.pack_into("<7f", head, 100 if vd else 96, *position, *quaternion)
    rows = [row.astype("<c8").tobytes() for row in data]
    if vd:
        channels = [struct.pack("<24xH6x", c) + row for c, row in enumerate(rows)]
        return bytes(head) + b"".join(channels)
    return b"".join(head[:124] + struct.pack("<HH", c, 0) + row for c, row in enumerate(rows))


def measurement(readouts, vd=True, flags=None, header=None, ends=True, **place):
    """The protocol and the blocks, with physiological data after the first."""
    flags = [*(flags or [0] * len(readouts))]
    flags[-1] |= LAST * ends
    blocks = [
        block(y, vd, flag, t + 1, 20_000_000 + 4 * t, **place)
        for t, (y, flag) in enumerate(zip(readouts, flags, strict=True))
    ]
    blocks.insert(1, block(np.ones((1, 9)), vd, SYNCDATA, 0) if vd else b"")
    return [header or protocol(), *blocks, block(np.zeros((1, 16)), vd, ACQEND)]


def twix(path, *measurements, vd=True):
    contents = [b"".join(parts) for parts in measurements]
    if vd:
        table, at = struct.pack("<II", 0, len(contents)), 10_240
        for i, content in enumerate(contents):
            table += struct.pack("<IIQQ64s64s", i, i, at, len(content), NAME.encode(), b"pulseq")
            contents[i] += bytes(-len(content) % 512)
            at += len(contents[i])
        contents.insert(0, table.ljust(10_240, b"\0"))
    path.write_bytes(b"".join(contents))
    return path


def converted_header(fov_mm=250):
    """As `siemens_to_ismrmrd` writes it, with the subject in it."""
    return f"""<?xml version="1.0"?><ismrmrdHeader xmlns="http://www.ismrm.org/ISMRMRD">
<subjectInformation><patientName>{NAME}</patientName><patientID>{BIRTH}</patientID>
</subjectInformation><measurementInformation><patientPosition>HFS</patientPosition>
</measurementInformation><acquisitionSystemInformation><systemVendor>SIEMENS</systemVendor>
<systemFieldStrength_T>2.89362</systemFieldStrength_T></acquisitionSystemInformation><encoding>
<reconSpace><fieldOfView_mm><x>{fov_mm}</x><y>{fov_mm}</y><z>5</z></fieldOfView_mm></reconSpace>
</encoding></ismrmrdHeader>"""


def stream(path, *measurements):
    """Each measurement is an XML header and then its messages, for the `ismrmrd` package."""
    with open(path, "wb") as file:
        for header, *messages in measurements:
            file.write(struct.pack("<HI", 3, len(header.encode())) + header.encode())
            with ProtocolSerializer(file) as serializer:
                for message in messages:
                    serializer.serialize(message)
    return path


def waveform():
    return ismrmrd.Waveform.from_array(np.ones((2, 5), np.uint32))


def dicom(folder, values, affine, enhanced=False, rescale=None, series=1, **attributes):
    """A volume (i, j, k) with its affine to RAS, as one file for each slice or as one in all."""
    folder.mkdir(exist_ok=True)
    lps = np.diag([-1, -1, 1]) @ affine[:3]
    sizes = np.linalg.norm(lps[:, :3], axis=0)
    slope, intercept = rescale or (1, 0)
    stored = (
        np.round((np.asarray(values) - intercept) / slope).astype("<u2" if rescale else "<i2").T
    )
    macros = {
        "PlaneOrientationSequence": {"ImageOrientationPatient": [*(lps[:, :2] / sizes[:2]).T.flat]},
        "PixelMeasuresSequence": {"PixelSpacing": [*sizes[1::-1]], "SliceThickness": sizes[2]},
        "PixelValueTransformationSequence": {"RescaleSlope": slope, "RescaleIntercept": intercept},
    }
    macros["PixelValueTransformationSequence"]["RescaleType"] = attributes.pop("unit", "US")
    places = [{"ImagePositionPatient": [*(lps @ (0, 0, k, 1))]} for k in range(len(stored))]
    common = {"PatientName": NAME, "PatientBirthDate": BIRTH, "SeriesDescription": NAME}
    common |= {"SeriesInstanceUID": f"1.2.{series}", "SOPInstanceUID": "1.2.3"}
    common |= {"Rows": stored.shape[1], "Columns": stored.shape[2], "SamplesPerPixel": 1}
    common |= {"BitsAllocated": 16, "BitsStored": 16, "PixelRepresentation": int(not rescale)}
    common |= {"PhotometricInterpretation": "MONOCHROME2"} | attributes
    common["SOPClassUID"] = "1.2.840.10008.5.1.4.1.1.4" + ".1" * enhanced
    if enhanced:
        frames = [_dataset({"PlanePositionSequence": [_dataset(place)]}) for place in places]
        shared = _dataset({name: [_dataset(macro)] for name, macro in macros.items()})
        whole = {"NumberOfFrames": len(stored), "PerFrameFunctionalGroupsSequence": frames}
        images = [
            whole | {"SharedFunctionalGroupsSequence": [shared], "PixelData": stored.tobytes()}
        ]
    else:
        common |= {name: value for macro in macros.values() for name, value in macro.items()}
        images = [
            place | {"PixelData": s.tobytes()} for place, s in zip(places, stored, strict=True)
        ]
    paths = [
        folder / f"{NAME}.{series}.{len([*folder.iterdir()]) + 5 + i}" for i in range(len(images))
    ]
    for path, image in zip(paths, images, strict=True):
        made = _dataset(common | image)
        made.file_meta = pydicom.dataset.FileMetaDataset()
        made.file_meta.TransferSyntaxUID = pydicom.uid.ExplicitVRLittleEndian
        made.save_as(path, enforce_file_format=True)
    return paths


def _dataset(attributes):
    made = pydicom.Dataset()
    for name, value in attributes.items():
        setattr(made, name, value)
    return made
