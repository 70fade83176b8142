"""The neural methods as Spark runs them. PyTorch is imported only where a network runs."""
