"""The public calls: one file for each, from labelled inputs to a result."""
