"""The largest input accepted. All are far above real use; docs/tables.md lists them."""

FILE_BYTES = 50 * 2**20
UNPACKED_BYTES = 200 * 2**20
ROWS = 500_000
COLUMNS = 500
CELLS = 10_000_000
SLOTS = 10_000
HOURS = 24 * 366 * 2
NUMBER = 1e13
LINE_VOLUMES = 1e5  # a volume, or an hour's pumping, as a multiple of the line's volume
TABLE_ROWS = {"stations": 100, "products": 50, "linefill": 500, "fixed_batches": 1000}
