"""XGBoost for each claim's ultimate (Duval and Pigeon, 2019)."""
