"""Settings, checked before Spark starts."""
