"""What every part needs, and what imports nothing heavy."""
