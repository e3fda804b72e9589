"""Results as files, in each format."""
