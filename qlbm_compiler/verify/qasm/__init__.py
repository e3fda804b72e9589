"""OpenQASM text back into the IR, so that the check sees what a device would get."""
