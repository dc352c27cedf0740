"""IQ sources behind one small protocol: simulated, recorded and live."""
