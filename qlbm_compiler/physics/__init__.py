"""Lattices, fields, walls and the classical solvers. Nothing here knows about qubits."""
