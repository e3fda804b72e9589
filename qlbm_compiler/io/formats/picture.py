"""Pictures, through Pillow, as they look on a screen. The pages of a TIFF are layers along z."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from qlbm_compiler.base.errors import InputError, TooLargeError
from qlbm_compiler.base.limits import require_memory
from qlbm_compiler.io.formats.contents import Contents, Variable
from qlbm_compiler.physics.lattice import Array

MAX_PIXELS = 2**25
_FORMATS = ["PNG", "BMP", "GIF", "JPEG", "TIFF", "WEBP", "PPM", "TGA"]


def read_picture(path: Path) -> Contents:
    """One array of bytes, indexed [page, row, column, RGBA]."""
    pixels, kind = _pages(path, _colours)
    return Contents(path, "picture", [Variable.of("", pixels, axes="z-yxc")], {"format": kind})


def read_grey_levels(path: Path) -> Array:
    """As they are stored, at any bit depth, indexed [page, row, column]."""
    return _pages(path, _grey_levels)[0]


def _pages(path: Path, convert: Callable[[Any], Array]) -> tuple[Array, str]:
    """The pages, each converted to an array, and the name of the format."""
    from PIL import Image, ImageOps

    too_large = TooLargeError(f"it has more pixels than the limit of {MAX_PIXELS:,}; scale it down")
    try:
        with warnings.catch_warnings(action="ignore"), Image.open(path, formats=_FORMATS) as image:
            count = getattr(image, "n_frames", 1) if image.format == "TIFF" else 1
            first = image.size
            if (pixels := count * image.width * image.height) > MAX_PIXELS:
                raise too_large
            require_memory(40 * pixels, "reading it", "scale it down")
            pages = []
            for page in range(count):
                image.seek(page)
                if image.size != first:
                    raise InputError("its pages differ in size; keep only the layers of the mask")
                pages.append(convert(ImageOps.exif_transpose(image)))
            kind = str(image.format)
    except InputError:
        raise
    except Image.DecompressionBombError:
        raise too_large from None
    except (OSError, SyntaxError, ValueError, EOFError, TypeError):
        raise InputError("it is cut short or is not a picture; save it again as PNG") from None
    return np.stack(pages), kind


def _grey_levels(image: Any) -> Array:
    return np.asarray(image if image.mode.startswith(("I", "F")) else image.convert("L"))


def _white_level(highest: float, is_float: bool) -> float:
    """A picture of 16 or 32 bits often holds the levels of a shallower one."""
    if is_float and highest <= 1:
        return 1
    if highest <= 255:
        return 255
    return 65535 if 32768 <= highest < 65536 else highest


def _colours(image: Any) -> Array:
    if not image.mode.startswith(("I", "F")):
        return np.asarray(image.convert("RGBA"))
    levels = np.nan_to_num(np.asarray(image, dtype=np.float32)).clip(0)
    white = _white_level(float(levels.max()), is_float=image.mode == "F")
    grey = np.rint(levels * (255 / white)).astype(np.uint8)
    alpha = np.where(levels == image.info.get("transparency", -1), 0, 255).astype(np.uint8)
    return np.stack([grey, grey, grey, alpha], axis=-1)
