"""The estimators: scikit-learn's protocol, and their parameters. No maths."""
