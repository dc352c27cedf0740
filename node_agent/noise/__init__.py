"""Step 3: from energies to noise units, in which noise alone is Gamma(M, 1).

`reference` gives each window's ratio of channel energy to noise, `scores` maps the ratios through
their null distribution, and `calibrating` and `tracking` measure that distribution.
"""
