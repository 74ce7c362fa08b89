"""Risk parity: portfolios whose assets contribute to risk as their budgets say."""
