"""One radio swept over a band, with no broker, settings or silence. See docs/survey.md.

A visit passes through sweeping.py and visits.py, which runs a node's search on it. Every few
sweeps, filled_hops.py and spurs.py add what only retuning can show. emissions.py joins each hop's
sightings, transmitters.py groups them, and findings.py makes the result.
"""

from bandwatch_tools.survey.result import (
    Occupancy,
    SurveyEmission,
    SurveyResult,
    SurveyTransmitter,
)
from bandwatch_tools.survey.surveying import survey

__all__ = ["Occupancy", "SurveyEmission", "SurveyResult", "SurveyTransmitter", "survey"]
