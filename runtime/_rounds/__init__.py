"""The master that works in rounds of copies, as a policy or a plan orders."""
