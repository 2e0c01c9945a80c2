"""Adapters for scikit-learn, XGBoost and LightGBM."""
