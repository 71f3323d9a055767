"""The estimators: scikit-learn's protocol and the checking of input. No maths."""
