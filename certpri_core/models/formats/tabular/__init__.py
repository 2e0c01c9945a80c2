"""scikit-learn, XGBoost and LightGBM, which take a DataFrame and decide for themselves."""
