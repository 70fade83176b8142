"""`boosted` as Spark runs it."""
