"""Every limit on what is read. Each lies well above real use, and is checked before the work it bounds."""

from certify.errors import InputError
from certify.proof.reader.sizes import MAX_EDGES as MAX_EDGES
from certify.proof.reader.sizes import MAX_MODES as MAX_MODES
from certify.proof.reader.sizes import MAX_STATES as MAX_STATES

MIB = 2**20

MAX_ENTRIES = 2_000_000  # of all matrices together; a shared matrix counts once a mode
MAX_MAGNITUDE = 1e100  # of an entry, so that a product of three stays finite
MAX_TEXT_LENGTH = 100_000  # characters of a name or a description
MAX_NAME_LENGTH = 200  # characters in the name of a state or a mode
MAX_NESTING = 32  # levels of lists, tables, cells or structs

MAX_PROBLEM_BYTES = 64 * MIB  # on disk, and again once unpacked
MAX_VARIABLES = 16 * MAX_MODES  # arrays in a .npz or .mat file
MAX_MATLAB_SECONDS = 60  # for the process that reads a .mat file
MAX_MATLAB_MEMORY = 1024 * MIB  # for the same process, beyond what its libraries take

MAX_CERTIFICATE_BYTES = 512 * MIB
MAX_JSON_VALUES = 64_000_000  # numbers and lists in a certificate

MAX_POINTS_BYTES = 64 * MIB
MAX_POINTS = 1_000_000

MAX_SWEEP_RUNS = 100_000


def require_within(count: int, limit: int, what: str) -> None:
    """Refuse `count` things called `what` if they are more than `limit`."""
    if count > limit:
        raise InputError(f"too many {what}: {count:,}, and the limit is {limit:,}.")


def require_unpacked_size(size: int) -> None:
    """Refuse a compressed file once it is known to hold at least `size` bytes."""
    if size > MAX_PROBLEM_BYTES:
        raise InputError(
            f"too large: it unpacks to more than the limit of {MAX_PROBLEM_BYTES // MIB} MiB. "
            "Save only the problem's matrices."
        )
