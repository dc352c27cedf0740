"""The search for emissions in time and frequency. docs/search.md gives the method and its steps.

frame.py makes an epoch's cells and finds their boxes, in steps 1 to 3. following.py takes those to
a view, in steps 4 to 7. passes.py and regions.py hold the loops over samples and cells.
"""

from node_agent.search.searcher import Searcher

__all__ = ["Searcher"]
