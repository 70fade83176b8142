"""Where the extra is not installed."""

import subprocess
import sys

import pytest

from claimwatch.errors import ConfigError
from claimwatch.methods.registry import METHODS, choose
from claimwatch.methods.text import TextEncoder

INSTALL = r"needs the extra neural.*pip install '\.\[neural\]'"


@pytest.fixture
def no_torch(monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)


@pytest.mark.parametrize("name", ["deep_triangle", "ppci_network"])
def test_a_network_gives_the_install_command(no_torch, name):
    with pytest.raises(ConfigError, match=INSTALL):
        choose(name, {})


def test_free_text_gives_the_install_command(no_torch, spark):
    with pytest.raises(ConfigError, match=INSTALL):
        TextEncoder().components(spark.sql("select 'hail' as note"), "note")


def test_no_method_or_pipeline_imports_it_before_it_is_needed():
    modules = {place.partition(":")[0] for place in METHODS.values()}
    modules |= {f"claimwatch.pipelines.{name}" for name in ("reserve", "backtest", "intervals")}
    code = f"import sys, {', '.join(modules)}; assert 'torch' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)
