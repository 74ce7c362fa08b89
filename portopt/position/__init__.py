"""What a fund holds, and what it costs to trade."""
