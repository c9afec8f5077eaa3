"""The largest input accepted. All are far above real use; docs/tables.md lists them."""

FILE_BYTES = 250 * 2**20
UNPACKED_BYTES = 500 * 2**20
ROWS_READ = 2_000_000  # of a file, before any are left out
ROWS = 500_000
COLUMNS = 1000
CELLS = 30_000_000
SLOTS = 50_000
HOURS = 24 * 366 * 2
NUMBER = 1e13
LINE_VOLUMES = 1e5  # a volume, or an hour's pumping, as a multiple of the line's volume
TABLE_ROWS = {"stations": 1000, "products": 200, "linefill": 5000, "fixed_batches": 5000}

# What the search can plan within a short time limit and 4 GB. Slots include the look-ahead.
PLANNED_STATIONS = 120
PLANNED_PRODUCTS = 40
PLANNED_SEGREGATED = 100  # each also counts as a product in PLANNED_TANK_SLOTS
PLANNED_SLOTS = 9000
PLANNED_STATION_SLOTS = 120_000  # stations x slots
PLANNED_TANK_SLOTS = 1_200_000  # stations x products x slots
PLANNED_SCENARIO_SLOTS = 20_000_000  # scenarios x depots' products x slots
