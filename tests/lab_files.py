"""Small files in the formats that labs use, written by the libraries that those labs use."""

import io
import json

import h5py
import nibabel
import numpy as np
import openpyxl
import scipy.io
from hypothesis import HealthCheck, settings

seeded = settings(
    derandomize=True,
    deadline=None,
    max_examples=100,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)


def saved(save, *arguments, **keywords):
    stream = io.BytesIO()
    save(stream, *arguments, **keywords)
    return stream.getvalue()


def table(columns):
    rows = zip(*columns.values(), strict=True)
    return "\n".join([",".join(columns), *(",".join(map(str, row)) for row in rows)]) + "\n"


def workbook(sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(list(row))
    return saved(book.save)


def hdf5(tree, matlab=False):
    """With `matlab`, as -v7.3 has it: a header block, reversed axes, classes and references."""

    def put(group, name, value):
        if isinstance(value, list) and isinstance(value[0], dict):  # a struct array
            struct, hidden = group.create_group(name), file.require_group("#refs#")
            for key in value[0]:
                parts = [put(hidden, f"{key}{i}", item[key]).ref for i, item in enumerate(value)]
                struct.create_dataset(key, data=[parts], dtype=h5py.ref_dtype)
            return struct
        if isinstance(value, dict):
            inner = group.create_group(name)
            for key, item in value.items():
                put(inner, key, item)
            return inner
        if not matlab:
            return group.create_dataset(name, data=value)
        text = isinstance(value, str)
        array = np.atleast_2d(np.uint16(list(map(ord, value))) if text else value).T
        if array.dtype.kind == "c":
            array = np.rec.fromarrays([array.real, array.imag], names="real,imag")
        dataset = group.create_dataset(name, data=array)
        dataset.attrs["MATLAB_class"] = np.bytes_("char" if text else "double")
        return dataset

    stream = io.BytesIO()
    with h5py.File(stream, "w", userblock_size=512 * matlab) as file:
        for name, value in tree.items():
            put(file, name, value)
    header = b"MATLAB 7.3 MAT-file" * matlab
    return header + stream.getvalue()[len(header) :]


TREES = {
    "a.mat": lambda tree: saved(scipy.io.savemat, tree, do_compression=True),
    "v73.mat": lambda tree: hdf5(tree, matlab=True),
    "a.h5": hdf5,
    "a.json": lambda tree: json.dumps(tree, default=lambda array: array.tolist()),
}
SCHEDULES = TREES | {
    "a.csv": table,
    "a.npz": lambda columns: saved(np.savez, **columns),
    "a.xlsx": lambda columns: workbook({"a": [columns, *zip(*columns.values(), strict=True)]}),
}


def nifti(values, affine):
    return nibabel.Nifti1Image(values, affine).to_bytes()


def minc1(values, steps):
    """`values` is (x, y, z) bytes, and is stored with z slowest, as BrainWeb's files are."""
    stream, axes = io.BytesIO(), ("zspace", "yspace", "xspace")
    file = scipy.io.netcdf_file(stream, "w")
    for axis, n, step in zip(axes, values.T.shape, steps[::-1], strict=True):
        file.createDimension(axis, n)
        variable = file.createVariable(axis, "i", (axis,))
        variable[:], variable.spacing, variable.step = 0, "regular__", float(step)
    image = file.createVariable("image", "b", axes)
    image[:], image.signtype, image.valid_range = values.T.astype("i1"), "unsigned", [0.0, 255.0]
    for name, value in (("image-min", 0), ("image-max", 255)):
        file.createVariable(name, "d", axes[:1])[:] = value
    file.flush()
    return stream.getvalue()


def minc2(values, steps):
    stream, axes = io.BytesIO(), ("zspace", "yspace", "xspace")
    with h5py.File(stream, "w") as file:
        for axis, step in zip(axes, steps[::-1], strict=True):
            dimension = file.create_dataset(f"minc-2.0/dimensions/{axis}", data=0)
            dimension.attrs.update(spacing=np.bytes_("regular__"), step=float(step))
        image = file.create_dataset("minc-2.0/image/0/image", data=values.T)
        image.attrs.update(dimorder=np.bytes_(",".join(axes)), valid_range=[0.0, 255.0])
        file["minc-2.0/image/0/image-min"], file["minc-2.0/image/0/image-max"] = 0.0, 255.0
    return stream.getvalue()


def writer(folder, default="a.csv"):
    def write(content, name=default):
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return folder / name

    return write
