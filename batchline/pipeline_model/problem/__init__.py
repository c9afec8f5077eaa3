"""The problem and its schedules as frozen values. Times are slot boundaries, counted from 0."""

from batchline.pipeline_model.problem.network import Network, Segment
from batchline.pipeline_model.problem.problem import Problem
from batchline.pipeline_model.problem.rows import (
    Aims,
    Branch,
    FixedBatch,
    History,
    Interface,
    LaterOrder,
    OpeningBatch,
    Order,
    Outage,
    PowerPoint,
    Product,
    PumpingCost,
    SourceTank,
    Station,
    StockValue,
    Supply,
    Tank,
    Tariff,
)

__all__ = [
    "Aims",
    "Branch",
    "FixedBatch",
    "History",
    "Interface",
    "LaterOrder",
    "Network",
    "OpeningBatch",
    "Order",
    "Outage",
    "PowerPoint",
    "Problem",
    "Product",
    "PumpingCost",
    "Segment",
    "SourceTank",
    "Station",
    "StockValue",
    "Supply",
    "Tank",
    "Tariff",
]
