"""The rows of a problem. A `line` of None is the main line. An alias is a field's name in JSON."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf
from typing import Annotated

from pydantic import Field

from batchline.pipeline_model.problem.units import (
    Fraction,
    Kilowatts,
    MaxRate,
    MaxVolume,
    Money,
    MoneyPerVolume,
    MoneyPerVolumeHour,
    Rate,
    Slots,
    Volume,
)


@dataclass(frozen=True)
class Station:
    """A source, a depot, a junction, or several of these. Its position is along its own line."""

    name: Annotated[str, Field(alias="station")]
    position: Volume
    injects: bool
    delivers: bool
    min_rate: Rate = 0.0
    max_rate: MaxRate = inf
    min_injection: Volume = 0.0
    max_injection: MaxVolume = inf
    min_delivery: Volume = 0.0
    max_delivery: MaxVolume = inf
    min_transfer: Volume = 0.0
    max_transfer: MaxVolume = inf
    max_flow: MaxRate = inf
    max_delivery_rate: MaxRate = inf
    min_flow: Rate = 0.0
    min_delivery_rate: Rate = 0.0
    cuts_transmix: bool = False
    line: str | None = None
    min_parcel: Volume = 0.0
    side_stream: bool = False  # it may inject into the batch that is passing
    tanks_at: str | None = None  # the farm that it delivers into, or injects from


@dataclass(frozen=True)
class Branch:
    """A line that leaves another, or else one of its own. The limits are for its first segment."""

    line: str
    junction: str | None = None
    min_flow: Rate = 0.0
    max_flow: MaxRate = inf


@dataclass(frozen=True)
class Product:
    """A product and the sizes of its batches."""

    name: Annotated[str, Field(alias="product")]
    min_batch: Volume
    max_batch: MaxVolume = inf
    min_buffer: Volume | None = None

    @property
    def buffer_size(self) -> float:
        """Return the least that keeps a forbidden pair apart: `min_buffer`, or else `min_batch`."""
        return self.min_batch if self.min_buffer is None else self.min_buffer


@dataclass(frozen=True)
class Interface:
    """What it costs for one product to follow another, and how much of the two mixes."""

    leading: str
    trailing: str
    cost: Money
    forbidden: bool = False
    volume: Volume = 0.0


@dataclass(frozen=True)
class PumpingCost:
    """The cost of each unit that a source injects."""

    station: str
    product: str
    cost: MoneyPerVolume


@dataclass(frozen=True)
class OpeningBatch:
    """A batch in one line at hour 0. `held_to` and `injected` come from an earlier day's plan."""

    name: Annotated[str, Field(alias="batch")]
    product: str
    volume: Volume
    held_to: Volume = 0.0  # the min_batch it still has to reach, where a source can top it up
    injected: Volume = 0.0  # counts towards max_batch
    line: str | None = None


@dataclass(frozen=True)
class Supply:
    """With `until`, an equal part comes at the end of each slot after `available`."""

    station: str
    product: str
    volume: Volume
    available: Slots = 0
    until: Slots | None = None
    is_nominated: bool = False

    @property
    def span(self) -> tuple[int | None, int]:
        """Return when it begins to come, if it comes steadily, and when all of it is there."""
        return (None, self.available) if self.until is None else (self.available, self.until)


@dataclass(frozen=True)
class Order:
    """With `start`, an equal part is due at the end of each slot from then until `due`.

    The volume of a nomination's order is the least that meets it. Its `tolerance` is what the
    shipper has nominated beyond that.
    """

    station: str
    product: str
    volume: Volume
    due: Slots
    backorder_cost: MoneyPerVolume
    late_cost: MoneyPerVolumeHour = 0.0
    start: Slots | None = None
    tolerance: Volume = 0.0
    is_nominated: bool = False


@dataclass(frozen=True)
class Lifting:
    """What a source is to have injected by some time, which may lie after the last slot."""

    station: str
    product: str
    volume: Volume
    due: Slots
    is_nominated: bool = False


@dataclass(frozen=True)
class SegregatedBatch:
    """A batch that is kept apart from all other product, from its origin to its destinations.

    The problem has a product of the same name for it, with a supply and orders of its own. So no
    other batch can serve those orders. An operation always names the real product, which is here.
    """

    name: Annotated[str, Field(alias="batch")]
    product: str
    origin: str
    destinations: tuple[str, ...]


@dataclass(frozen=True)
class LaterOrder:
    """What a depot without tanks has ordered for after the last slot. That much is no surplus."""

    station: str
    product: str
    volume: Volume


@dataclass(frozen=True)
class Tank:
    """All of a depot's tanks for one product."""

    station: str
    product: str
    stock: Volume
    min_volume: Volume
    max_volume: MaxVolume
    settling: Annotated[Slots, Field(alias="settling_hours")] = 0
    end_stock: Volume | None = None
    safety_stock: Volume = 0.0


@dataclass(frozen=True)
class StockValue:
    """What the search credits for each unit that a depot takes. It is no part of a plan's cost."""

    station: str
    product: str
    cost: MoneyPerVolume  # of bringing that unit after the horizon instead
    closing_stock: Volume  # what the tank should hold above its minimum at the horizon's end


@dataclass(frozen=True)
class Aims:
    """The prices of what the search minds besides the cost. See the package `objective`."""

    action_cost: Money  # of one action in the control room
    margin_cost: Money  # of an hour for which a tank is at one of its limits
    backorder_cost: MoneyPerVolume  # for the orders of the look-ahead
    late_cost: MoneyPerVolumeHour  # for those too. The price of the tank margins is a share of it.
    earliness: Fraction = 0.0  # of an interface's cost, for each hour that it comes before the end


@dataclass(frozen=True)
class SourceTank:
    """The room for a product at a source."""

    station: str
    product: str
    max_volume: MaxVolume
    overflow_cost: MoneyPerVolumeHour


@dataclass(frozen=True)
class Tariff:
    """What a station's pumping costs and its price of power are multiplied by, in each slot."""

    station: str
    factors: tuple[Fraction, ...]


@dataclass(frozen=True)
class Outage:
    """`line` names the branch whose first segment a flow outage stops."""

    station: str
    stops: str  # inject, deliver or flow
    start: Slots
    end: Slots
    line: str | None = None
    limit: Rate | None = None  # the rate is held to so much, and not stopped
    product: str | None = None  # it holds for this product alone


@dataclass(frozen=True)
class PowerPoint:
    """The power that moves so much through the segment that leaves a station."""

    station: str
    flow: Rate
    kilowatts: Kilowatts
    line: str | None = None


@dataclass(frozen=True)
class FixedBatch:
    """One batch of the planner's own sequence."""

    product: str
    volume: Volume | None = None


@dataclass(frozen=True)
class History:
    """What the hours before the start bind a plan to, beyond what its line fill shows."""

    # The station at a segment's end, an opening batch, and how much of it must have entered that
    # segment before another follows (rule 6).
    minimums: tuple[tuple[str, str, Volume], ...] = ()
    # A station, and the transmix still to come of an interface that has already reached it.
    mixed: tuple[tuple[str, Volume], ...] = ()
    # A station, a product, a part of its stock, and the boundary by which that has settled.
    settling: tuple[tuple[str, str, Volume, int], ...] = ()
    # What the origin may still add to its opening batch, where that is a fixed batch.
    top_up: Volume | None = None
    # A depot, and what it has taken of the batch that is arriving, which rule 15 then holds for.
    parcels: tuple[tuple[str, Volume], ...] = ()
    # A forbidden pair that lies on the two sides of a station, and has not touched.
    apart: tuple[tuple[str, str], ...] = ()
    # Like `minimums`, for the size at which the batch is a buffer. By default its minimum is.
    buffers: tuple[tuple[str, str, Volume], ...] = ()
    # The station at a segment's end, and a product that went ahead of the last batch in that
    # segment with no buffer between them.
    ahead: tuple[tuple[str, str], ...] = ()
    # What the origin has pumped of its opening batch, so that the whole can be made a round volume.
    pumped: Volume = 0.0
