"""Front ends over `fit`: the choice of modes, and the scikit-learn estimator."""
