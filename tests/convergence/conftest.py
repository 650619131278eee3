from solution.conftest import no_storage_search  # noqa: F401
