"""The paper's signal model, and the flaws of a real receiver on top of it."""
