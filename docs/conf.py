"""Sphinx settings: sphinx-build -W docs docs/_build"""

from sklearn_kordens import __version__ as release  # noqa: F401

project = "sklearn_kordens"
copyright = "2026, the sklearn_kordens developers"
extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc", "sphinx.ext.autosummary"]
templates_path = ["_templates"]
exclude_patterns = ["_build", "_templates"]
html_theme = "furo"
html_title = project

myst_heading_anchors = 3
numpydoc_show_class_members = False
default_role = "literal"
autodoc_member_order = "groupwise"
autodoc_typehints = "none"
autodoc_default_options = {
    "members": True,
    "special-members": "__call__",
    # Ours, but not scikit-learn's.
    "inherited-members": "BaseEstimator, DensityMixin, ClassifierMixin, "
    "RegressorMixin, TransformerMixin, _SetOutputMixin, tuple",
    "exclude-members": "get_metadata_routing, "
    "set_fit_request, set_partial_fit_request, set_score_request",
}
