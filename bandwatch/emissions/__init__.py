"""Emissions: what each node sighted in an epoch, and how those views become transmissions."""
