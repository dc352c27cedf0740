"""The search for emissions in time and frequency. docs/search.md gives the method.

An epoch passes through cells.py, finding.py and relatives.py. floor.py and tails.py hold what has
been learned of the receiver, and passes.py every loop over all samples or all cells.
"""

from node_agent.search.searcher import Searcher

__all__ = ["Searcher"]
