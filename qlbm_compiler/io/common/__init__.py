"""What the readers of several kinds of file share: checked tables, arrays and units."""
