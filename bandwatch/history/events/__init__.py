"""From decisions to events: the rule, the grouping, and keeping them in the log."""
