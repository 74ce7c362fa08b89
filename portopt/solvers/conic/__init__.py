"""The general path, which keeps any limit on risk by its cvxpy form."""
