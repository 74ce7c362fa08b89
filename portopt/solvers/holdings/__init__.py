"""Limits on the number of holdings and on their least size, which are not convex."""
