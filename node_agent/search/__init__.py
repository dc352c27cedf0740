"""The search for emissions in time and frequency. docs/search.md gives the method.

An epoch passes through cells.py, finding.py, relatives.py and viewing.py. floor.py, gain.py and
tails.py hold what has been learned of the receiver, and passes.py the loops over samples and cells.
"""

from node_agent.search.searcher import Searcher

__all__ = ["Searcher"]
