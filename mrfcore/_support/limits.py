"""Size limits, far above real use, so that a mistake is refused before it fills the memory."""

MAX_PULSES = 100_000
MAX_MATRIX = 1024
MAX_ATOMS = 500_000
MAX_TISSUES = 16
MAX_INTERLEAVES = 1024
MAX_TRAJECTORY_SAMPLES = 10_000_000
MAX_ARRAY_BYTES = 4 * 2**30
MAX_FILE_BYTES = 64 * 2**20
MAX_UNZIPPED_BYTES = 256 * 2**20
MAX_VOLUME_BYTES = 2**30
MAX_VARIABLES = 10_000
MAX_JSON_VALUES = 2_000_000


def check_limit(what: str, value: float, limit: int) -> None:
    """Raise ValueError if `value` is above `limit`. `what` is a plural, such as "pulses"."""
    if value > limit:
        raise ValueError(f"too many {what}: {value:,.0f}, and the limit is {limit:,}")
