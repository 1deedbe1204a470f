import os

from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

settings.register_profile(
    "quick",
    derandomize=True,
    max_examples=40,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")

# Tests run side by side, and BLAS threads would only fight each other.
os.environ["OPENBLAS_NUM_THREADS"] = "1"
threadpool_limits(1)
