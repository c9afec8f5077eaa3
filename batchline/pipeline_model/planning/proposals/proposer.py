"""Makes the instructions that a chain starts from."""

from __future__ import annotations

from random import Random

from batchline.pipeline_model.planning.dispatch.dispatcher import Dispatcher
from batchline.pipeline_model.planning.forecast import Forecast, Forecaster
from batchline.pipeline_model.planning.instructions import (
    Instructions,
    PlannedRun,
    rewrite,
    standing_still,
)
from batchline.pipeline_model.planning.parameters import Parameters
from batchline.pipeline_model.planning.proposals.earliest_due import earliest_due_runs
from batchline.pipeline_model.planning.proposals.pace import guess_pace, plain_forecast
from batchline.pipeline_model.planning.proposals.rounds import Rounds, suits_rounds
from batchline.pipeline_model.planning.proposals.sequences import Assumptions, Sequencer

ROUNDS_SHARE = 0.7  # of the new plans, on a line that suits them


class Proposer:
    """Each proposal rests on assumptions of its own, drawn at random, so no two are alike.

    Which assumptions give good sequences differs from line to line. So some proposals take most of
    theirs from an earlier one that has turned out well.
    """

    def __init__(
        self, dispatcher: Dispatcher, forecaster: Forecaster, parameters: Parameters, rng: Random
    ) -> None:
        self.dispatcher = dispatcher
        self.layout = dispatcher.layout
        self.forecaster = forecaster
        self.parameters = parameters
        self.rng = rng
        self.plain_forecast = plain_forecast(forecaster)
        self.suits_rounds = suits_rounds(self.layout)
        self.assumptions: Assumptions | None = None  # of the last beam search
        self.promising: list[Assumptions] = []  # the next proposals may rest on a mix of these

    def earliest_due(self) -> tuple[Instructions, Forecast]:
        """Return instructions to pump whatever is waiting, the earliest due first."""
        return self._from_the_start(earliest_due_runs(self.layout, self.plain_forecast, self.rng))

    def _from_the_start(self, runs: list[list[PlannedRun]]) -> tuple[Instructions, Forecast]:
        instructions = standing_still(self.layout.line)
        rewrite(instructions, len(self.layout.batches), 0, runs)
        return instructions, self.plain_forecast

    def new_plan(self) -> tuple[Instructions, Forecast]:
        """Return instructions whose sequence comes from a beam search, or from `rounds`."""
        if self.suits_rounds and self.rng.random() < ROUNDS_SHARE:
            self.assumptions = None
            return self._from_the_start(
                Rounds(self.layout, self.plain_forecast, self.rng).written()
            )
        return self.new_end(standing_still(self.layout.line), None, 0)

    def new_end(
        self, known: Instructions, forecast: Forecast | None, first: int
    ) -> tuple[Instructions, Forecast]:
        """Return instructions that keep known ones up to a slot, and are new from there."""
        assumptions = Assumptions.drawn(
            self.rng,
            keeps_stock=bool(self.layout.problem.stock_values),
            has_margins=bool(self.layout.low_margins.any()),
        )
        if self.promising and self.rng.random() < self.parameters.crossing_share:
            assumptions = self.rng.choice(self.promising).crossed(assumptions, self.rng)
        self.assumptions = assumptions
        pace = guess_pace(
            self.forecaster, assumptions.surplus, assumptions.taper, assumptions.mid_line_share
        )
        forecast = forecast or self.forecaster.forecast(pace.flows)
        instructions = known.duplicate()
        self.dispatcher.run(instructions, forecast, first)
        state = self.dispatcher.state
        sequencer = Sequencer(self.forecaster, forecast, pace, assumptions, state, first)
        rewrite(instructions, len(self.layout.batches), first, sequencer.runs(self.parameters))
        return instructions, forecast
