"""The one list of reserving methods. Nothing outside `methods` knows one by name."""

from dataclasses import dataclass
from importlib import import_module
from typing import Any

from claimwatch.config.run import Config
from claimwatch.config.section import Section
from claimwatch.errors import ConfigError, suggestion
from claimwatch.methods.forecast import Forecast, Method, Request
from claimwatch.tables.book import Book

# Imported when chosen, so that a run pays only for the libraries that it uses.
METHODS = {
    "cart": "claimwatch.methods.cart.method:CART",
    "chain_ladder": "claimwatch.methods.triangle.development:CHAIN_LADDER",
    "bootstrap": "claimwatch.methods.triangle.development:BOOTSTRAP",
    "bornhuetter_ferguson": "claimwatch.methods.triangle.expected_loss:BORNHUETTER_FERGUSON",
    "cape_cod": "claimwatch.methods.triangle.expected_loss:CAPE_COD",
    "glm": "claimwatch.methods.triangle.regression:GLM",
    "lasso": "claimwatch.methods.triangle.regression:LASSO",
    "evolutionary_glm": "claimwatch.methods.triangle.regression:EVOLUTIONARY_GLM",
    "ppci": "claimwatch.methods.triangle.regression:PPCI",
    "ppcf": "claimwatch.methods.triangle.regression:PPCF",
    "pooled": "claimwatch.methods.triangle.pooled:POOLED",
}


@dataclass(frozen=True)
class Choice:
    """A method with its checked options, under the label that fills the `method` column."""

    label: str
    name: str
    method: Method[Any]
    options: Section

    def forecast(self, book: Book, request: Request) -> Forecast:
        if self.method.needs_claims and book.claims is None:
            raise _needs_claims(self.label)
        return self.method.forecast(book, self.options, request)


def chosen_methods(config: Config) -> list[Choice]:
    """Check the methods and their options. This needs no Spark session."""
    defaults = ["chain_ladder"] if config.triangles else ["chain_ladder", "cart"]
    wanted = config.methods or {name: {} for name in defaults}
    choices = [_choose(label, dict(options)) for label, options in wanted.items()]
    for choice in choices:
        if choice.method.needs_claims and config.triangles:
            raise _needs_claims(choice.label)
    return choices


def _choose(label: str, options: dict[str, Any]) -> Choice:
    name = str(options.pop("use", label))
    if name not in METHODS:
        raise ConfigError(f'methods: no method is called "{name}". {suggestion(name, METHODS)}')
    module, _, attribute = METHODS[name].partition(":")
    method: Method[Any] = getattr(import_module(module), attribute)
    return Choice(
        label, name, method, method.options.checked(options, "config", f"methods.{label}")
    )


def _needs_claims(label: str) -> ConfigError:
    return ConfigError(f"methods.{label} works on claims, and this input has only triangles.")
