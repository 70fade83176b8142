"""The policies' free text as columns that the interval models read."""

from dataclasses import replace

from pyspark.sql import DataFrame

from claimwatch.methods.text import TextEncoder
from claimwatch.models.interval.portfolio import Columns


def with_components(columns: Columns, training: DataFrame, encoder: TextEncoder) -> Columns:
    """From training rows alone, so that calibration rows are treated as new ones will be."""
    texts = tuple(encoder.components(training, column) for column in columns.text_columns)
    return replace(columns, texts=texts, text_encoder=encoder.settings.source) if texts else columns


def with_scores(policies: DataFrame, columns: Columns, encoder: TextEncoder) -> DataFrame:
    for column, components, names in columns.scored_texts:
        policies = encoder.scored(policies, column, components, names)
    return policies
