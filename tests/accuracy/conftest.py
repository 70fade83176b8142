import pytest

from claimwatch.runtime.spark import spark_session


@pytest.fixture(scope="session")
def spark():
    """With the settings for a large input."""
    return spark_session()
