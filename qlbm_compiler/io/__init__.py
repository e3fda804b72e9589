"""Users' files: cases, fields, masks and counts in; results and pictures out."""
