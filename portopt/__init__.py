"""Value-at-Risk portfolio optimisation."""
