"""Where programs run: targets, local simulation, IBM Quantum, Amazon Braket and the records of jobs."""
