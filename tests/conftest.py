import os

import pytest

# As in the service. Small matrices only lose time to threads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

pytest.register_assert_rewrite("tests.service.calls", "tests.service.servers")

pytest_plugins = ["tests.fixtures", "tests.service.firm"]
