"""IBM Quantum, through qiskit-ibm-runtime."""
