"""From blocks of samples to reports: epochs, then energies, then the fit."""
