"""Passes that change how the flow is encoded. Their operations are still whole."""
