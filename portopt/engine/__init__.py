"""The walk that backtests, the book and single allocations all run."""
