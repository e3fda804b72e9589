"""From counts to fields: the manifest, decoding, results and their errors, and forecasts of what shots will give."""
