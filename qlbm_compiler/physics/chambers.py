"""The mass that moving walls add to each chamber: a region of fluid that walls seal off from the others."""

import numpy as np

from qlbm_compiler.physics.case import Case
from qlbm_compiler.physics.drag import link_gains, links
from qlbm_compiler.physics.lattice import Array


def sealed_density_changes(case: Case) -> Array:
    """For each chamber without an outlet, the share by which its mean density has changed after the last step."""
    lattice, walls = case.lattice, case.walls
    if not (walls and any(face.velocity for face in walls.faces)):
        return np.zeros(0)
    chambers = _chambers(~walls.solid())
    sites, _, owners = links(lattice, walls)
    of_link = chambers[*sites.T]
    volumes = np.bincount(chambers[chambers >= 0])
    let_in = np.bincount(of_link, link_gains(lattice, walls, 1.0), len(volumes))
    is_outlet = np.array([face.density is not None for face in walls.faces])[owners]
    is_sealed = (np.bincount(of_link, is_outlet, len(volumes)) == 0) & (volumes > 0)
    return np.asarray(case.steps * let_in[is_sealed] / volumes[is_sealed])


def _chambers(fluid: Array) -> Array:
    """A number for each fluid site, the same wherever populations can get from one to the other; -1 at solid sites."""
    from scipy import ndimage, sparse

    # With one more layer on each side, a site at the edge and its periodic image each get a label. Those are joined.
    labels, count = ndimage.label(np.pad(fluid, 1, "wrap"), np.ones((3,) * fluid.ndim))
    inner = labels[(slice(1, -1),) * fluid.ndim]
    images = np.pad(inner, 1, "wrap")
    differs = labels != images
    joins = sparse.coo_array((np.ones(differs.sum()), (labels[differs], images[differs])), shape=(count + 1,) * 2)
    return np.where(fluid, sparse.csgraph.connected_components(joins, directed=False)[1][inner], -1)
