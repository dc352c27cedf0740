"""One radio swept over a band, with no broker, settings or silence. See docs/survey.md.

A visit passes through sweeping.py and visits.py. Every few sweeps, floor.py and steady.py find what
was on throughout each visit. findings.py keeps the emissions, and transmitters.py groups them.
"""

from bandwatch_tools.survey.result import (
    Occupancy,
    SurveyEmission,
    SurveyResult,
    SurveyTransmitter,
)
from bandwatch_tools.survey.running import survey

__all__ = ["Occupancy", "SurveyEmission", "SurveyResult", "SurveyTransmitter", "survey"]
