"""`write_raw`: raw data as ISMRMRD in HDF5."""

import io

import numpy as np

from mrfcore._support.atomic import PathLike, atomic_path, check_writable
from mrfcore._support.interrupts import uninterrupted
from mrfcore._support.limits import check_limit
from mrfcore._support.values import Array
from mrfcore.scanner.pulseq.program import Program
from mrfcore.scanner.raw import ismrmrd_headers as names
from mrfcore.scanner.raw.acquisitions import PROTON_HZ_PER_T, TICK, TICKS_PER_DAY
from mrfcore.scanner.raw.data import RawData
from mrfcore.scanner.raw.sampling import (
    distinct_interleaves,
    nominal_paths,
    resolved_matrix,
    stated_field_of_view,
)

MAX_SAMPLES = 2**16 - 1  # ISMRMRD counts samples and readouts in 16 bits
_NOISE_SCAN = 2048
_NOISE, _NAVIGATOR, _LAST = (np.uint64(1 << bit - 1) for bit in (19, 23, 25))


def write_raw(raw: RawData, program: Program, path: PathLike, *, overwrite: bool = False) -> None:
    """Write `raw`, a scan with `program`, to `path`: noise scans, readouts and then calibration.

    Each readout carries its trajectory in cycles per voxel, its interleaf as
    `kspace_encode_step_1`, and its own index as `repetition`. Noise scans are flagged as such, and
    navigators and calibration readouts as navigators. A file that exists is replaced only with
    `overwrite`.
    """
    check_writable(path, overwrite=overwrite)
    columns = np.arange(program.n_readouts) if raw.columns is None else raw.columns
    nominal = nominal_paths(program)
    paths = raw.k or [nominal[i] for i in columns]
    if [y.shape[1] for y in raw.readouts] != [len(k) for k in paths]:
        raise ValueError(f"the readouts are not those of {program.name}")
    check_limit("readouts in an ISMRMRD file", len(paths), MAX_SAMPLES)
    field_of_view = raw.field_of_view or stated_field_of_view(program)
    if field_of_view is None:
        raise ValueError("ISMRMRD needs a field of view, and the raw data has none")
    matrix = resolved_matrix(nominal, field_of_view)
    interleaves, interleaf = distinct_interleaves(paths, 0.01 / field_of_view)
    # HDF5 crashes when a write fails, so the file is made in memory and written by Python.
    with uninterrupted():  # h5py's finalisers would swallow a Ctrl-C
        records = _records(raw, program, columns, interleaf)
        first = len(records) - len(raw.calibration or ()) - len(paths)
        for i, k in enumerate(paths, first):
            records["traj"][i] = (k * (field_of_view / matrix)).astype(np.complex64).view("f4")
            records["head"]["trajectory_dimensions"][i] = 2
        header = _header(raw, field_of_view, raw.matrix or matrix, len(interleaves))
        content = _hdf5(header, records)
    with atomic_path(path, overwrite=overwrite) as temporary:
        temporary.write_bytes(content.getbuffer())


def _hdf5(header: str, records: Array) -> io.BytesIO:
    import h5py

    content = io.BytesIO()
    with h5py.File(content, "w") as file:
        file.create_dataset("dataset/xml", data=[header.encode()], dtype=h5py.string_dtype("ascii"))
        stored = file.create_dataset("dataset/data", len(records), records.dtype, maxshape=(None,))
        for i in range(0, len(records), 64):
            stored[i : i + 64] = records[i : i + 64]
    return content


def _records(raw: RawData, program: Program, columns: Array, interleaf: Array) -> Array:
    """ISMRMRD's acquisitions, so far without trajectories."""
    from ismrmrd.hdf5 import acquisition_dtype  # slow to import

    scans, calibration = _noise_scans(raw.noise, program), raw.calibration or ()
    after = program.calibration.readouts if program.calibration and calibration else ()
    if [y.shape for y in calibration] != [(raw.n_coils, r.adc.n_samples) for r in after]:
        raise ValueError(f"the calibration readouts are not those of {program.name}")
    everything = [*scans, *raw.readouts, *calibration]
    check_limit("samples in an ISMRMRD readout", max(y.shape[1] for y in everything), MAX_SAMPLES)
    records = np.zeros(len(everything), acquisition_dtype)
    for i, values in enumerate(everything):
        with np.errstate(over="ignore", invalid="ignore"):
            records["data"][i] = np.ascontiguousarray(values, np.complex64).view("f4").ravel()
        records["traj"][i] = np.empty(0, "f4")
        if not np.isfinite(records["data"][i]).all():
            raise ValueError(
                "the raw data holds NaN, or values that overflow ISMRMRD's single precision "
                "(3e38): scale it down, or simulate less noise"
            )
    head, pose = records["head"], raw.pose
    head["version"], head["scan_counter"] = 1, np.arange(len(records))
    head["active_channels"] = head["available_channels"] = [len(y) for y in everything]
    head["number_of_samples"] = [y.shape[1] for y in everything]
    head["position"] = np.multiply(pose.position, 1e3)
    head["read_dir"], head["phase_dir"], head["slice_dir"] = pose.read, pose.phase, pose.slice
    played = [*(program.readouts[i] for i in columns), *after]
    noise, train, rest = np.split(head, [len(scans), len(scans) + len(columns)])
    head["sample_time_us"] = [r.adc.dwell * 1e6 for r in played[:1] * len(scans) + played]
    head["center_sample"][len(scans) :] = [r.centre for r in played]
    train["idx"]["kspace_encode_step_1"] = interleaf
    train["idx"]["repetition"] = np.arange(len(train))
    noise["flags"], rest["flags"] = _NOISE, _NAVIGATOR
    train["flags"][~np.isin(columns, program.imaging)] = _NAVIGATOR
    if (program.imaging <= columns[-1]).all():  # an aborted scan has no last readout
        head["flags"][-1] |= _LAST
    if raw.time_stamps is not None:
        stamps = np.asarray(raw.time_stamps, float)
        if stamps.shape != columns.shape or not np.isfinite(stamps).all():
            raise ValueError("the time stamps must be one finite number for each readout")
        end = stamps[-1] + program.duration - played[len(columns) - 1].time
        times = np.r_[[stamps[0]] * len(scans), stamps, [end + r.time for r in after]]
        head["acquisition_time_stamp"] = np.round(times / TICK) % TICKS_PER_DAY
    return records


def _noise_scans(noise: Array | None, program: Program) -> list[Array]:
    if noise is None or not noise.size:
        return []
    if noise.shape[1] == sum(program.noise_samples):
        return np.split(noise, np.cumsum(program.noise_samples)[:-1], axis=1)
    return np.split(noise, range(_NOISE_SCAN, noise.shape[1], _NOISE_SCAN), axis=1)


def _header(raw: RawData, field_of_view: float, matrix: int, n_interleaves: int) -> str:
    from ismrmrd import xsd

    side, thickness = float(field_of_view * 1e3), float((raw.thickness or 0.005) * 1e3)
    space = xsd.encodingSpaceType(
        matrixSize=xsd.matrixSizeType(x=matrix, y=matrix, z=1),
        fieldOfView_mm=xsd.fieldOfViewMm(x=side, y=side, z=thickness),
    )
    limits = xsd.encodingLimitsType(
        kspace_encoding_step_1=xsd.limitType(maximum=n_interleaves - 1),
        repetition=xsd.limitType(maximum=len(raw.readouts) - 1),
    )
    encoding = xsd.encodingType(
        encodedSpace=space,
        reconSpace=space,
        encodingLimits=limits,
        trajectory=xsd.trajectoryType.OTHER,
    )
    numbers = {names.FORMAT_PARAMETER: names.FORMAT, names.IDEAL_PARAMETER: int(raw.ideal)}
    texts = {names.SIGNATURE_PARAMETER: raw.signature} if raw.signature else {}
    header = xsd.ismrmrdHeader(
        acquisitionSystemInformation=xsd.acquisitionSystemInformationType(
            systemVendor=names.VENDOR,
            systemFieldStrength_T=raw.field_strength and float(raw.field_strength),
            receiverChannels=raw.n_coils,
        ),
        experimentalConditions=xsd.experimentalConditionsType(
            H1resonanceFrequency_Hz=round((raw.field_strength or 3) * PROTON_HZ_PER_T)
        ),
        encoding=[encoding],
        userParameters=xsd.userParametersType(
            userParameterLong=[
                xsd.userParameterLongType(name=n, value=numbers[n]) for n in numbers
            ],
            userParameterString=[
                xsd.userParameterStringType(name=n, value=texts[n]) for n in texts
            ],
        ),
    )
    if lying := raw.pose.patient_position:
        position = xsd.patientPositionType(lying)
        header.measurementInformation = xsd.measurementInformationType(patientPosition=position)
    return xsd.ToXML(header)
