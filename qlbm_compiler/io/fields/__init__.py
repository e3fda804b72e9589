"""The one step after every reader: what a file's arrays mean, where they lie, and in which units."""
