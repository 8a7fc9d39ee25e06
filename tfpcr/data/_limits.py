"""Sizes past which data are refused, before memory is allocated for them."""

MAX_FILE_BYTES = 5 * 10**9
MAX_CELLS = 2 * 10**9
MAX_ROWS = 20_000_000
MAX_OCCASIONS = 20_000
MAX_STATES = 1_000
MAX_TABLE_CELLS = 50_000_000
MAX_FREQ = 10**15  # exact as a float

_BYTES_PER_CELL = 3
_BYTES_PER_ROW = 300


def memory(n_bytes: float) -> str:
    return f"{n_bytes / 1e9:,.1f} GB" if n_bytes >= 1e8 else f"{n_bytes / 1e6:,.1f} MB"


def check_size(n_rows: int, n_occasions: int, hint: str = "") -> None:
    if n_rows > MAX_ROWS or n_occasions > MAX_OCCASIONS or n_rows * n_occasions > MAX_CELLS:
        raise ValueError(
            f"{n_rows:,} rows of {n_occasions:,} occasions would need about "
            f"{memory(n_rows * (n_occasions * _BYTES_PER_CELL + _BYTES_PER_ROW))} of memory. The limits are "
            f"{MAX_ROWS:,} rows, {MAX_OCCASIONS:,} occasions and {MAX_CELLS:,} rows x occasions: "
            f"count equal histories with `freq`, or use fewer, longer occasions.{hint}"
        )


def check_states(n_states: int) -> None:
    if n_states > MAX_STATES:
        raise ValueError(
            f"The histories hold {n_states:,} different states or more, and the limit is {MAX_STATES:,} "
            f"(one transition matrix would need {memory(8 * n_states**2)} of memory). "
            "Is an identifier or a measurement being read as an occasion?"
        )


def check_table(what: str, n_cells: int) -> None:
    if n_cells > MAX_TABLE_CELLS:
        raise ValueError(
            f"{what} would have {n_cells:,} cells and need about {memory(16 * n_cells)} of memory; the limit "
            f"is {MAX_TABLE_CELLS:,} cells. Pool or select occasions, or ignore the states."
        )


def check_file(n_bytes: int) -> None:
    if n_bytes > MAX_FILE_BYTES:
        raise ValueError(
            f"The file holds {memory(n_bytes)} of data and would need about "
            f"{memory(n_bytes * _BYTES_PER_CELL)} of memory; the limit is {memory(MAX_FILE_BYTES)} of data. "
            "Count equal histories with `freq`, or split the file."
        )
