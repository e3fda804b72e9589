"""A compiler for the quantum lattice Boltzmann method with local Carleman linearization."""

from pathlib import Path as _Path

# In a checkout, passes/ and backends/ sit beside this folder rather than inside it.
if not (_Path(__file__).parent / "passes").is_dir():
    __path__.append(str(_Path(__file__).parent.parent))
