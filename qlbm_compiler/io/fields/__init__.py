"""Fields and masks from files: from the named arrays that `io.formats` gives to values on the lattice.

`flows` reads an initial state or a force, and `masks` a mask. Each passes a `Source` through these stages:

1. `meanings` finds which array is what, by the names in `vocabulary`, at the one time that `times` takes.
2. `layout` orders them as a `Grid`, indexed [x, y, z]. `scattered` does so for a list of points.
3. `fitting` drops ghost layers and repeated layers, crops, and compares the grid with the case's size.
4. `walls_and_flags`, `solid_values` and `colours` find the solid points.
5. For a flow, `unit_conversion`, `densities`, `channels` and `gaps` make the values usable.
"""
