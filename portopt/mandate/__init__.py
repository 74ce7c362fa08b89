"""A fund's rules: as written, as they apply to some assets, and as constraints."""
