"""The run folder, MLflow and the terminal."""
