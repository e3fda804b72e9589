"""Which pixels of a picture are solid.

With one ink on one paper, the darker is. A third colour may be a marker or an obstacle, so the case must say.
"""

from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from qlbm_compiler.base.errors import InputError
from qlbm_compiler.io.fields.solid_values import described, threshold_advice
from qlbm_compiler.io.fields.source import Source
from qlbm_compiler.io.formats.picture import read_grey_levels
from qlbm_compiler.physics.lattice import Array

_LUMA = np.array([299, 587, 114], dtype=np.int32)
_VIVID = 64
"""The chroma from which a pixel has a hue."""
_OTHER_HUE = 0.85
"""The cosine below which two hues differ."""
_EXACT, _LOSSY = (0.1, 3), (0.25, 5)
"""The share of the contrast below which a patch is paper, and the width of a smoothed edge. JPEG blurs and rings."""
_FLAT = 16
"""A picture with no more colours than this has no smoothed edges."""
_NEAR = 48
"""Colours that are closer in RGB count as one."""
_MOST_COLOURS = 8
"""A message lists no more."""
_NAMES = ("black", "white", "grey", "red", "lime", "green", "blue", "yellow", "cyan", "magenta", "orange")


def solid_pixels(source: Source, pixels: Array) -> Array:
    """Which are solid, of pixels indexed [page, row, column, RGBA]. Transparent pixels are paper."""
    alpha = pixels[..., 3:].astype(np.uint16)
    colours = ((pixels[..., :3] * alpha + 255 * (255 - alpha) + 127) // 255).astype(np.uint8)
    if source.table.has("solid"):
        return _in_listed_colours(source, colours) & (alpha[..., 0] >= 128)
    grey = ((colours @ _LUMA + 500) // 1000).astype(np.int16)
    dark, light = int(grey.min()), int(grey.max())
    if dark > 230 and alpha.min() < 128 <= alpha.max():
        source.actions.append("what is opaque is solid")
        return np.asarray(alpha[..., 0] >= 128)
    solid = grey < _threshold(grey)
    is_vivid = np.ptp(colours, axis=-1) >= _VIVID
    # With no light colour nothing is plainly paper: this may be a map of labels, or two inks.
    is_dim = light < (128 if is_vivid[grey == dark].any() else 64) and dark < light
    if is_dim or _count_colour_families(colours, is_vivid, solid) > 2 or _has_faint_patch(source, grey, solid):
        if not is_vivid.any() and len(np.unique(grey)) > _FLAT:
            levels = read_grey_levels(source.path)
            raise InputError(f"it has {described(levels)}; {threshold_advice(source, levels, 'below', {})}")
        palette = _palette(colours)
        darkest = min(palette, key=lambda colour: int(np.dot(colour, _LUMA)))
        key = source.key("solid", f'["{_name(darkest)}"]')
        raise InputError(
            f"it has {_described(palette)}, so it is not clear what is solid; to list the colours, {key}, or others"
        )
    if solid.any():
        source.actions.append(f"{_name(tuple(colours.reshape(-1, 3)[grey.argmin()].tolist()))} is solid")
    return np.asarray(solid)


def _threshold(grey: Array) -> int:
    """Half brightness, unless the ink or the paper is near that or on the wrong side of it."""
    counts = np.bincount(grey.ravel())
    levels = np.flatnonzero(counts)
    if len(levels) == 1 or (len(levels) > 2 and np.ptp(levels) < 25):
        return 128
    middle = int(levels[0] + levels[-1] + 1) // 2
    ink = int(counts[:middle].argmax())
    paper = middle + int(counts[middle:].argmax())
    return 128 if (ink < 112 or levels[0] < 64) and paper > 144 else middle


def _count_colour_families(colours: Array, is_vivid: Array, solid: Array) -> int:
    """Dark greys, light greys and each hue count as one each. It only matters whether there are more than two."""
    if not is_vivid.any():
        return 2
    hues = colours[is_vivid].astype(np.float32)
    hues -= hues.mean(axis=-1, keepdims=True)
    others = _unlike_the_strongest(hues)
    if not len(others):
        return 1 + int((~is_vivid & solid).any()) + int((~is_vivid & ~solid).any())
    if len(_unlike_the_strongest(others)):
        return 3
    # Two inks blend into greys at their edges, but not into black or white.
    has_black = (colours.max(axis=-1) < 32).any()
    has_white = (colours.min(axis=-1) > 224).any()
    return 2 + int(has_black) + int(has_white)


def _unlike_the_strongest(hues: Array) -> Array:
    """Those of the hues [pixel, RGB] that differ from the most vivid one."""
    lengths = np.linalg.norm(hues, axis=-1)
    return np.asarray(hues[hues @ hues[lengths.argmax()] < _OTHER_HUE * lengths * lengths.max()])


def _has_faint_patch(source: Source, grey: Array, solid: Array) -> bool:
    """Whether a patch too light to be solid is darker than the paper. A smoothed edge always has a darker neighbour."""
    faint, reach = _LOSSY if source.contents.texts["format"] in ("JPEG", "MPO", "WEBP") else _EXACT
    between = ~solid & (grey < grey.max() - max(faint * np.ptp(grey), 12))
    if not (between.any() and solid.any()):
        return False
    from scipy.ndimage import minimum_filter

    return bool((between & (minimum_filter(grey, (1, reach, reach), mode="nearest") >= grey)).any())


def _palette(colours: Array) -> dict[tuple[int, ...], int]:
    """The main colours, and how many pixels have just each. Blends at edges are not among them."""
    codes = colours @ np.array([65536, 256, 1], dtype=np.int32)
    found, counts = np.unique(codes, return_counts=True)
    is_smoothed = len(found) > _FLAT
    if is_smoothed:
        corner = codes[:, :-1, :-1]
        inner = corner[(corner == codes[:, 1:, :-1]) & (corner == codes[:, :-1, 1:])]
        if len(np.unique(inner)) > 1:
            counts = counts * np.isin(found, inner)
    palette: dict[tuple[int, ...], int] = {}
    for index in np.argsort(-counts, kind="stable")[:2000]:
        colour = tuple(int(found[index]).to_bytes(3))
        if counts[index] and not (is_smoothed and any(_distance(colour, other) < _NEAR for other in palette)):
            palette[colour] = int(counts[index])
    return dict(list(palette.items())[:_FLAT])


def _in_listed_colours(source: Source, colours: Array) -> Array:
    """The pixels whose nearest main colour is one that the key `solid` lists."""
    given = source.table.get("solid", "")
    palette = _palette(colours)
    chosen = []
    for name in given if isinstance(given, list | tuple) and given else [given]:
        colour = _parsed(source, name)
        match = min(palette, key=partial(_distance, colour))
        if _distance(colour, match) > 2 * _NEAR:
            is_there = (np.abs(colours.astype(np.int16) - colour).max(axis=-1) < _NEAR).any()
            source.table.require("solid", bool(is_there), f"the picture has {_described(palette)}")
            match = colour
            palette[colour] = 0
        chosen.append(match)
    nearest = np.full((2, *colours.shape[:-1]), 2**30, dtype=np.int32)
    for colour in palette:
        distance = ((colours - np.array(colour, dtype=np.int32)) ** 2).sum(axis=-1, dtype=np.int32)
        np.minimum(nearest[int(colour in chosen)], distance, out=nearest[int(colour in chosen)])
    source.actions.append(f"{' and '.join(map(_name, chosen))} {'are' if len(chosen) > 1 else 'is'} solid")
    return np.asarray(nearest[1] < nearest[0])


def _parsed(source: Source, name: Any) -> tuple[int, ...]:
    from PIL import ImageColor

    colour: tuple[int, ...] = ()
    with suppress(ValueError, TypeError, AttributeError):
        colour = (name,) * 3 if type(name) is int and 0 <= name < 256 else ImageColor.getrgb(name)[:3]
    source.table.require("solid", bool(colour), 'give colours, such as ["black", "#808080"], or levels of grey')
    return colour


def _distance(one: tuple[int, ...], other: tuple[int, ...]) -> float:
    return float(np.linalg.norm(np.subtract(one, other)))


def _name(colour: tuple[int, ...]) -> str:
    from PIL import ImageColor

    return next((name for name in _NAMES if ImageColor.getrgb(name) == colour), f"#{bytes(colour).hex()}")


def _described(palette: dict[tuple[int, ...], int]) -> str:
    main = list(palette.items())[:_MOST_COLOURS]
    return ", ".join(f"{_name(colour)} ({count:,} {'pixels' if count > 1 else 'pixel'})" for colour, count in main)
