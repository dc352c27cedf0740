"""Whole jobs that are callable from Python. The commands only parse flags and print.

The public functions are `replay.replay`, `evaluate.evaluate`, `plan.plan` and `survey.survey`. This
file imports none of them, so that each command loads only its own job.
"""
