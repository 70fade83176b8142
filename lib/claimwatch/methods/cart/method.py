"""`cart` from a book to a forecast."""

from dataclasses import asdict, replace

from pyspark.sql import functions as F

from claimwatch.methods.cart.findings import balance_table, rules_table, segment_warnings
from claimwatch.methods.cart.fit import fit_cart
from claimwatch.methods.cart.options import CartOptions
from claimwatch.methods.cart.simulate import path_totals, simulate
from claimwatch.methods.cart.watching import event_names, expected_counts, watch_rows
from claimwatch.methods.claim.projections import sum_run_offs
from claimwatch.methods.claim.run_offs import claim_forecast
from claimwatch.methods.claim.vectors import feature_vectors
from claimwatch.methods.forecast import Forecast, Method, Request
from claimwatch.methods.triangle.segments import outlook
from claimwatch.models.claim.process import with_process_risk
from claimwatch.runtime.progress import stage
from claimwatch.tables.book import Book


def _forecast(book: Book, options: CartOptions, request: Request) -> Forecast:
    assert book.claims is not None
    events = event_names(book.claims.layout)
    with stage("Fitting the trees"):
        vectors = feature_vectors(book, options.depth, options.origin_as_feature)
        fitted = fit_cart(book, vectors, options, request.seed)
    with stage("Simulating the claims"):
        simulated = simulate(book, vectors, fitted, options, request).persist()
        run_offs = simulated.where(F.col("claim_id").isNotNull())
        draws = path_totals(simulated, book, options.paths)
        summed = sum_run_offs(run_offs, book, options.unreported_cost == "by_origin")
    projections = [
        with_process_risk(
            replace(own.projection, warnings=tuple(segment_warnings(fitted, book, index))),
            segment.triangles,
            draws[index],
            own.unreported_dispersion,
            outlook(segment.key, request),
        )
        for index, (segment, own) in enumerate(zip(book.segments, summed, strict=True))
    ]
    claims = replace(claim_forecast(run_offs, book, request), cached=(simulated,))
    tables = {
        "rules": rules_table(fitted, vectors, events),
        "balance": balance_table(fitted, vectors, options),
    }
    if options.watch:
        claims = replace(claims, watch=watch_rows(run_offs, events))
        tables["expected_counts"] = expected_counts(run_offs, events)
    return Forecast(
        tuple(projections),
        claims,
        tables,
        arrays={
            **fitted.forest._asdict(),
            "first_slot": fitted.first_slot,
            "last_lag": fitted.last_lag,
        },
        description={
            "shape": vectors.shape._asdict(),
            "features": [*map(asdict, vectors.features)],
        },
    )


CART = Method(CartOptions, _forecast, needs_claims=True)
