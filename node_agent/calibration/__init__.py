"""Measures a receiver's noise, stores the result and keeps it current."""
