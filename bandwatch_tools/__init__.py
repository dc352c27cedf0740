"""Whole jobs that are callable from Python. The commands only parse flags and print."""
