"""The shape of the package: its layers, and its public names."""

import ast
import graphlib
import importlib
import pkgutil
from pathlib import Path

import pytest

import sklearn_kordens

ROOT = Path(sklearn_kordens.__file__).parent
# From the bottom up. A part may import only from the parts before it.
LAYERS = [
    *("_version", "_runtime", "_utils", "_data", "kernels", "lattice", "_cube"),
    *("_reference", "_queries", "_fit", "_compat", "_rkhs", "_kde", "_estimators"),
    *("_steps", "datasets", "metrics", "theory", "mise", "plotting", "__init__"),
]
PUBLIC = {
    "": "DensityClassifier DensityDisplay DensityImputer DensityOutlierDetector "
    "DensityRegressor KernelDensity KorobovDensity RKHSDensity neg_l2_risk",
    ".datasets": "PaperDensity VonMisesMixture",
    ".kernels": "KorobovKernel OrderDependentWeights PODWeights SubsetWeights omega",
    ".lattice": "approximation_criterion cbc lattice_points",
    ".metrics": "neg_l2_risk",
    ".mise": "MISEResult mise mise_path",
    ".plotting": "DensityDisplay",
    ".theory": "LimitEstimate MISEBound ParameterRule "
    "limit_estimate mise_bound parameter_rule",
}


def test_imports_point_down():
    for path in ROOT.rglob("*.py"):
        parts = path.relative_to(ROOT).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                layer = (node.module or "__init__").split(".")[0]
                assert LAYERS.index(layer) < LAYERS.index(parts[0]), (path, layer)


def test_no_import_cycle():
    """Imports inside functions count too."""
    modules = {
        path.relative_to(ROOT).with_suffix("").parts: path
        for path in ROOT.rglob("*.py")
    }
    imports = {module: set() for module in modules}
    for module, path in modules.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                base = (*module[: -node.level], *(node.module or "").split("."))
                base = tuple(filter(None, base))
                for name in node.names:
                    options = (*base, name.name), base, (*base, "__init__")
                    imports[module].add(next(m for m in options if m in modules))
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) == len(modules)


def test_no_module_is_public_by_accident():
    found = pkgutil.walk_packages([str(ROOT)], "sklearn_kordens.")
    names = {
        m.name.removeprefix("sklearn_kordens") for m in found if "._" not in m.name
    }
    assert names == set(PUBLIC) - {""}


@pytest.mark.parametrize("module", PUBLIC)
def test_public_names(module):
    assert (
        sorted(importlib.import_module(f"sklearn_kordens{module}").__all__)
        == PUBLIC[module].split()
    )


def test_ships_its_types():
    assert (ROOT / "py.typed").exists()
