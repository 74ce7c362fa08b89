"""A strategy as one value: its options, each declared once, and its identities."""
