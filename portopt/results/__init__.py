"""The frozen, labelled values that the public calls return."""
