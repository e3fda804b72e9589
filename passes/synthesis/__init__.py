"""Small circuits that several lowering passes share."""
