"""Each reserving method as Spark runs it."""
