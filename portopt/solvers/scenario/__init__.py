"""Searches and proofs for VaR that is read from scenarios."""
