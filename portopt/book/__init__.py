"""The daily record and orders."""
