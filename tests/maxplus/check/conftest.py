from maxplus.solve.conftest import constants_found_once, no_storage_search  # noqa: F401
