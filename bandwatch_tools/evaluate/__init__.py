"""Whether the asked false-alarm rate holds on recordings, and how weak a transmitter is found."""

from bandwatch_tools.evaluate.counting import Rate
from bandwatch_tools.evaluate.evaluation import Evaluation, evaluate

__all__ = ["Evaluation", "Rate", "evaluate"]
