"""Simulated scenes and recordings served as rtl_tcp, with faults on demand."""
