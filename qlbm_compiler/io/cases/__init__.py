"""Case files: one reader for each table or key."""
