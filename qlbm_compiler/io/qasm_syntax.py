"""The reference OpenQASM 3 parser, run in its quick mode."""

import contextlib
from typing import Any

import openqasm3
from antlr4 import CommonTokenStream, InputStream, PredictionMode
from antlr4.error.ErrorListener import ErrorListener


def syntax_tree(text: str) -> Any:
    """What `openqasm3.parse` returns or raises, 6 to 13 times sooner. All of the paper method's text is read here.

    That function weighs the whole context of each gate call, which takes most of its time. ANTLR's SLL mode does not,
    and either builds the same tree or fails. So the slow parse is needed only to word an error or settle a hard case.
    """
    with contextlib.suppress(Exception):  # This also covers a release that moves the classes or the private field.
        lexer = openqasm3.parser.qasm3Lexer(InputStream(text))
        parser = openqasm3.parser.qasm3Parser(CommonTokenStream(lexer))
        for stage in (lexer, parser):
            stage.removeErrorListeners()
            stage.addErrorListener(_GiveUp())
        parser._interp.predictionMode = PredictionMode.SLL  # ANTLR's Python runtime has no setter.
        tree = openqasm3.parser.QASMNodeVisitor().visitProgram(parser.program())
        if tree.version in ("3", "3.0"):
            return tree
    return openqasm3.parse(text)


class _GiveUp(ErrorListener):  # type: ignore[misc]
    def syntaxError(self, *details: object) -> None:
        raise SyntaxError
