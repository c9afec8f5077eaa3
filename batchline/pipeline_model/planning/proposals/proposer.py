"""Makes the starts of a round: whole new sequences, or new ends for instructions that are known."""

from __future__ import annotations

from random import Random

from batchline.pipeline_model.planning.dispatch.dispatcher import Dispatcher
from batchline.pipeline_model.planning.forecast import Forecast, Forecaster
from batchline.pipeline_model.planning.instructions import Instructions, rewrite, standing_still
from batchline.pipeline_model.planning.parameters import Parameters
from batchline.pipeline_model.planning.proposals.pace import guess_pace
from batchline.pipeline_model.planning.proposals.sequences import Habits, Sequencer
from batchline.pipeline_model.solver.highs import Budget

WORK_OF_A_START = 3e-3
WORK_OF_A_TANK = 1.2e-8  # in one step of one partial sequence


class Proposer:
    """Each start has habits of its own, drawn at random."""

    def __init__(
        self, dispatcher: Dispatcher, parameters: Parameters, budget: Budget, rng: Random
    ) -> None:
        self.dispatcher = dispatcher
        self.forecaster = Forecaster(dispatcher.layout)
        self.parameters = parameters
        self.budget = budget
        self.rng = rng

    def propose(
        self, known: tuple[Instructions, Forecast] | None = None, first: int = 0
    ) -> tuple[Instructions, Forecast]:
        """Return instructions that keep the known ones up to a slot, and are new from there."""
        layout = self.dispatcher.layout
        habits = Habits.drawn(self.rng, keeps_stock=bool(layout.problem.worths))
        pace = guess_pace(self.forecaster, habits.surplus, habits.taper, habits.keenness)
        if known:
            instructions = known[0].duplicate()
            forecast = known[1]
        else:
            instructions = standing_still(layout.line)
            forecast = self.forecaster.forecast(pace.flows)
        self.dispatcher.run(instructions, forecast, first)
        sequencer = Sequencer(self.forecaster, forecast, pace, habits, self.dispatcher.state, first)
        rewrite(instructions, len(layout.batches), first, sequencer.runs(self.parameters))
        width = self.parameters.beam_width
        tanks = len(sequencer.depots) + width / 2
        self.budget.work += WORK_OF_A_START + WORK_OF_A_TANK * len(sequencer.cuts) * width * tanks
        return instructions, forecast
