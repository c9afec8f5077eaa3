"""An exact simulation of the line from the operations alone.

It shares no arithmetic with the models or the planner, so it is free to disagree with them.
"""

from batchline.pipeline_model.replay.result import Costs, Replay, Violation
from batchline.pipeline_model.replay.run import replay

__all__ = ["Costs", "Replay", "Violation", "replay"]
