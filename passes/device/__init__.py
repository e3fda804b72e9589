"""Passes that fit gates to one target's qubits, couplers, gates and limits."""
