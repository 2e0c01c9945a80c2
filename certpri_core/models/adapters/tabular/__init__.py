"""Adapts the models of scikit-learn, XGBoost and LightGBM."""
