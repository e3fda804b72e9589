"""Check a program against its case: whole where that is quick, and otherwise piece by piece."""
