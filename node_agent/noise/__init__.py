"""Step 3: from energies to noise units, in which noise alone is Gamma(M, 1).

`reference` gives each window's ratio of channel energy to noise, with the help of `bins`,
`screening` and `shape`. `scores` maps the ratios through their null distribution, which
`node_agent.calibration` measures and `tracking` keeps current. docs/noise-model.md has the
equations.
"""
