"""One module for each format: NAME, DESCRIPTION, recognises(source) and read(source) -> Rows."""
