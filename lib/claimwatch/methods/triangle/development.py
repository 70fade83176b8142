"""The methods that rest on development factors, and so take the actuary's overrides."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from claimwatch.errors import ConfigError
from claimwatch.methods.forecast import Forecast, Method, Request
from claimwatch.methods.triangle.segments import forecast_segments
from claimwatch.methods.triangle.selections import DevelopmentOptions, selections
from claimwatch.models.triangle.factors import Selection
from claimwatch.models.triangle.incurred import Model, on_incurred
from claimwatch.models.triangle.mack import chain_ladder
from claimwatch.tables.book import Book, Segment


def _forecast(
    book: Book,
    options: DevelopmentOptions,
    request: Request,
    model_for: Callable[[Segment, Selection], Model],
) -> Forecast:
    chosen, warnings = selections(book, options)
    models = [model_for(*pair) for pair in zip(book.segments, chosen, strict=True)]
    if options.basis == "incurred":
        if all(segment.triangles.incurred is None for segment in book.segments):
            raise ConfigError("methods: basis: incurred needs an incurred or case_reserve column.")
        models = [partial(on_incurred, model=model) for model in models]
        # Factors selected for incurred amounts do not suit the paid fallback.
        chosen = [Selection() for _ in chosen]
    return replace(forecast_segments(book, request, models, chosen), warnings=tuple(warnings))


def _chain_ladder(book: Book, options: DevelopmentOptions, request: Request) -> Forecast:
    return _forecast(
        book, options, request, lambda _, selection: partial(chain_ladder, selection=selection)
    )


CHAIN_LADDER = Method(DevelopmentOptions, _chain_ladder)
