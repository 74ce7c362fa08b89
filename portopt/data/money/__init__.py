"""Currencies, exchange rates, and the table that says what each asset is."""
