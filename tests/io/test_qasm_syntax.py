"""The quick parse must agree with the reference parse, on good text and on bad."""

import openqasm3
import pytest

from qlbm_compiler import compile_case
from qlbm_compiler.io.qasm_syntax import syntax_tree
from tests.support.cases import random_case


@pytest.mark.parametrize("options", [{}, {"loop": True}, {"target": "ibm:boston"}, {"target": "braket:sv1"}], ids=str)
def test_our_programs_get_the_same_tree_without_the_slow_parse(options, monkeypatch):
    text = compile_case(random_case(2, steps=3 if "loop" in options else 1), **options).qasm()
    expected = openqasm3.parse(text)
    monkeypatch.delattr(openqasm3, "parse")
    assert syntax_tree(text) == expected


@pytest.mark.parametrize(
    "text",
    [
        "qubit q; h q;",
        "OPENQASM 3.0; f(1); f(1) q; a[0] = f(1); if (a[0]) if (b) x q; else h q;",
        "OPENQASM 3.0; qubit q; h q",
        "OPENQASM 3.0; qubit q; h ` q;",
        "OPENQASM 3.0; qubit q; } h q;",
        "OPENQASM 2.0; qreg q[1];",
        "",
    ],
)
def test_other_text_gets_the_same_tree_or_the_same_error(text):
    def outcome(parse):
        try:
            return parse(text)
        except Exception as error:
            return repr(error)

    assert outcome(syntax_tree) == outcome(openqasm3.parse)
