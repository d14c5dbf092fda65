"""Bounds on input, well above real use, so that a slip is refused before it fills the memory."""

MEGABYTE = 1 << 20

MAX_SCENARIO_BYTES = 64 * MEGABYTE
MAX_FILE_BYTES = 1024 * MEGABYTE
MAX_UNPACKED_BYTES = 2048 * MEGABYTE
MAX_FILES = 5_000  # in one pattern or archive
MAX_ROWS = 20_000_000  # in one file
MAX_SLOTS = 1_100_000  # ten years of five minutes, warm-up included
MAX_SITES = 2_000  # as many peers as a message may name
MAX_SITE_SLOTS = 20_000_000
MAX_NAME_LENGTH = 100
MAX_SIZE = 1e9  # MW or MWh
MAX_MONEY = 1e12  # leaves room for currencies with very small units
