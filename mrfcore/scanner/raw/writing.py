"""`write_raw`: raw data as ISMRMRD, through the `ismrmrd` package."""

from typing import Any

import numpy as np

from mrfcore._support.atomic import PathLike, atomic_path
from mrfcore._support.limits import check_limit
from mrfcore._support.values import Array
from mrfcore.scanner.pulseq.program import Program
from mrfcore.scanner.raw.data import RawData
from mrfcore.scanner.raw.sampling import (
    distinct_interleaves,
    nominal_paths,
    resolved_matrix,
    stated_field_of_view,
)

MAX_SAMPLES = 2**16 - 1  # ISMRMRD counts samples and readouts in 16 bits
_NOISE_SCAN = 2048
_PROTON_HZ_AT_3T = 127_732_434


def write_raw(raw: RawData, program: Program, path: PathLike, *, overwrite: bool = False) -> None:
    """Write `raw`, a scan with `program`, to `path`: flagged noise scans, and then the readouts.

    Each readout carries its trajectory in cycles per voxel, its interleaf as
    `kspace_encode_step_1`, and its own index as `repetition`. A file that exists is replaced only
    with `overwrite`.
    """
    import ismrmrd  # slow to import

    columns = np.arange(program.n_readouts) if raw.columns is None else raw.columns
    nominal = nominal_paths(program)
    paths = raw.k or [nominal[i] for i in columns]
    if [y.shape[1] for y in raw.readouts] != [len(k) for k in paths]:
        raise ValueError(f"the readouts are not those of {program.name}")
    check_limit("samples in an ISMRMRD readout", max(map(len, paths)), MAX_SAMPLES)
    check_limit("readouts in an ISMRMRD file", len(paths), MAX_SAMPLES)
    field_of_view = raw.field_of_view or stated_field_of_view(program)
    if field_of_view is None:
        raise ValueError("ISMRMRD needs a field of view, and the raw data has none")
    matrix = resolved_matrix(nominal, field_of_view)
    interleaves, interleaf = distinct_interleaves(paths, 0.01 / field_of_view)
    header = _header(raw, field_of_view, raw.matrix or matrix, len(interleaves))
    pose = {
        "position": tuple(1e3 * x for x in raw.pose.position),
        "read_dir": raw.pose.read,
        "phase_dir": raw.pose.phase,
        "slice_dir": raw.pose.slice,
    }
    with atomic_path(path, overwrite=overwrite) as temporary:
        temporary.unlink()
        with ismrmrd.Dataset(temporary) as file:
            file.write_xml_header(header)
            scans = _noise_scans(raw.noise, program)
            for i, data in enumerate([*scans, *raw.readouts]):
                t = i - len(scans)
                k = None if t < 0 else paths[t] * (field_of_view / matrix)
                traj = None if k is None else np.column_stack([k.real, k.imag]).astype(np.float32)
                acquisition = ismrmrd.Acquisition.from_array(
                    np.ascontiguousarray(data, np.complex64),
                    traj,
                    scan_counter=i,
                    sample_time_us=program.dwell[columns[max(t, 0)]] * 1e6,
                    **pose,
                )
                if t < 0:
                    acquisition.set_flag(ismrmrd.ACQ_IS_NOISE_MEASUREMENT)
                else:
                    acquisition.idx.kspace_encode_step_1, acquisition.idx.repetition = (
                        interleaf[t],
                        t,
                    )
                    acquisition.center_sample = program.readouts[columns[t]].centre
                if t == len(paths) - 1:
                    acquisition.set_flag(ismrmrd.ACQ_LAST_IN_MEASUREMENT)
                file.append_acquisition(acquisition)


def _noise_scans(noise: Array | None, program: Program) -> list[Array]:
    if noise is None:
        return []
    if noise.shape[1] == sum(program.noise_samples):
        return np.split(noise, np.cumsum(program.noise_samples)[:-1], axis=1)
    return np.split(noise, range(_NOISE_SCAN, noise.shape[1], _NOISE_SCAN), axis=1)


def _header(raw: RawData, field_of_view: float, matrix: int, n_interleaves: int) -> Any:
    from ismrmrd import xsd

    side, thickness = field_of_view * 1e3, (raw.thickness or 0.005) * 1e3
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
    return xsd.ToXML(
        xsd.ismrmrdHeader(
            acquisitionSystemInformation=xsd.acquisitionSystemInformationType(
                systemVendor="mrfcore", receiverChannels=raw.n_coils
            ),
            experimentalConditions=xsd.experimentalConditionsType(
                H1resonanceFrequency_Hz=_PROTON_HZ_AT_3T
            ),
            encoding=[encoding],
        )
    )
