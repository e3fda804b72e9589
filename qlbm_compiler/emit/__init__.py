"""A lowered program as OpenQASM 3, in either dialect, or as a Qiskit circuit."""
