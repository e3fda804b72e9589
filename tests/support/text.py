"""Counts read from OpenQASM text, without the compiler's help."""

import re
from collections import defaultdict


def two_qubit_gates(text):
    """The operands of each two-qubit gate, in order, with calls of defined gates expanded."""
    definitions = dict(re.findall(r"^gate (\w+) [^{]*\{\n(.*?)^\}", text, re.M | re.S))
    main = re.sub(r"^gate .*?\}", "", text, flags=re.M | re.S)
    pairs = []
    for name, operands in re.findall(r"^(\w+)(?:\([^)]*\))? ([^;=\n]*);", main, re.M):
        if name in definitions:
            # A definition names its arguments after the qubits that it is called on.
            pairs += two_qubit_gates(re.sub(r"(\w+)_(\d+)", r"\1[\2]", definitions[name]).replace("  ", ""))
        elif name != "reset" and operands.count(",") == 1:
            pairs.append(tuple(operands.split(", ")))
        else:
            assert "," not in operands
    return pairs


def two_qubit_depth(text):
    level = defaultdict(int)
    for a, b in two_qubit_gates(text):
        level[a] = level[b] = max(level[a], level[b]) + 1
    return max(level.values())
