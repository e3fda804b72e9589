"""NetCDF 3, through SciPy; and how every version of NetCDF packs values and stores gaps."""

import io
import warnings
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.io.formats.contents import Contents, Variable, attribute_text
from qlbm_compiler.io.formats.dimensions import AXIS_ATTRIBUTES, Described, with_stated_axes
from qlbm_compiler.physics.lattice import Array

_DEFAULT_FILLS = {
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
    "i2": -32767,
    "i4": -2147483647,
    "i8": -9223372036854775806,
}
"""What NetCDF leaves where nothing was written."""
_PACKED_FILLS = _DEFAULT_FILLS | {"u2": 65535, "u4": 4294967295}
"""Unless the values are packed, the largest unsigned number is more likely the white of a mask."""


def read_netcdf3(path: Path) -> Contents:
    from scipy.io import netcdf_file

    data = path.read_bytes()
    if data.startswith(b"CDF\x05"):
        raise InputError("it is in NetCDF's format CDF-5, which is not read; convert it with nccopy -k nc4")
    try:
        with warnings.catch_warnings(action="ignore"), netcdf_file(io.BytesIO(data), mmap=False) as file:
            arrays = [_described(name, one) for name, one in file.variables.items() if one.typecode() != "c"]
    except Exception:  # SciPy raises errors of many kinds for a damaged file.
        raise InputError("it is not a whole NetCDF file; save it again") from None
    return Contents(path, "netcdf", with_stated_axes(arrays))


def _described(name: str, stored: Any) -> Described:
    attributes = stored._attributes
    load = partial(unpacked, stored.data, attributes)
    variable = Variable(name, stored.data.shape, load, unit_of(attributes), dimensions=tuple(stored.dimensions))
    return described(variable, attributes)


def described(variable: Variable, attributes: Mapping[str, Any]) -> Described:
    return Described(variable, {key: attribute_text(attributes[key]) for key in AXIS_ATTRIBUTES if key in attributes})


def unit_of(attributes: Mapping[str, Any]) -> str:
    return next((attribute_text(attributes[key]) for key in ("units", "unit", "Units") if key in attributes), "")


def unpacked(stored: Array, attributes: Mapping[str, Any]) -> Array:
    """With NaN in the gaps."""
    if stored.dtype.kind not in "iuf":
        return stored
    is_packed = "scale_factor" in attributes or "add_offset" in attributes
    gaps = np.isin(stored, _fill_values(stored, attributes, is_packed))
    values = stored
    if attribute_text(attributes.get("_Unsigned")).lower() == "true":
        values = stored.view(stored.dtype.str.replace("i", "u"))
    if gaps.any():
        values = np.where(gaps, np.nan, values)
    if is_packed:
        scale = _number(attributes, "scale_factor", 1.0)
        offset = _number(attributes, "add_offset", 0.0)
        values = values.astype(float) * scale + offset
    return values


def _fill_values(stored: Array, attributes: Mapping[str, Any], is_packed: bool) -> Array:
    stated = [np.ravel(attributes[key]) for key in ("_FillValue", "missing_value") if key in attributes]
    fills = [fill for values in stated if values.dtype.kind in "iuf" for fill in values.tolist()]
    defaults = _PACKED_FILLS if is_packed else _DEFAULT_FILLS
    kind = stored.dtype.str[1:]
    if "_FillValue" not in attributes and kind in defaults:
        fills.append(defaults[kind])
    with np.errstate(over="ignore"):
        # An attribute may have more digits than the values that it stands for.
        return np.array(fills, dtype=stored.dtype if stored.dtype.kind == "f" else None)


def _number(attributes: Mapping[str, Any], key: str, default: float) -> float:
    values = np.ravel(attributes.get(key, default))
    if values.size != 1 or values.dtype.kind not in "iuf":
        raise InputError(f"its attribute {key} is not one number; save the values unpacked")
    return float(values[0])
