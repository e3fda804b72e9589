"""Placement and routing on a coupling graph.

The words that these files share:

- A *region* is the connected part of the device that a program gets. Its physical qubits are *nodes*, numbered from 0.
  A *label* is the device's own number for a physical qubit, and a *qubit* is always one of the program.
- A *link* is a two-qubit gate of the program, and a *task* is a list of links that is routed in one search.
- A *layout* gives each qubit its node. A *route* is the *moves*, swaps and gates, that run a task from some layout.
- A herald is *spent* once its last gate has run, and until it is measured.
"""
