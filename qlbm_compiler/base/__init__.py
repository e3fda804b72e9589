"""What every stage uses: errors, limits, progress reports, and safe reading and writing."""
