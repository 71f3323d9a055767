"""The shape of the package: its layers, and its public names."""

import ast
import graphlib
import importlib
import pkgutil
from collections import Counter
from pathlib import Path

import pytest

import sklearn_kordens
from sklearn_kordens._io.saving import _CLASSES

ROOT = Path(sklearn_kordens.__file__).parent
# From the bottom up. A part may import only from the parts before it.
LAYERS = [
    "_version",
    "_runtime",
    "_utils",
    "_loops",
    "_io",
    "kernels",
    "lattice",
    "_korobov",
    "_model",
    "_io.formats",  # an old format is read into the model's classes
    "_learn",
    "_rkhs",
    "_kde",
    "_estimators",
    "_steps",
    "datasets",
    "metrics",
    "theory",
    "mise",
    "inference",
    "plotting",
    "__init__",
]
PUBLIC = {
    "": "DensityClassifier DensityDisplay DensityImputer DensityOutlierDetector "
    "DensityRegressor KernelDensity KorobovDensity RKHSDensity neg_l2_risk precompile",
    ".datasets": "PaperDensity VonMisesMixture",
    ".inference": "confidence_band find_modes highest_density_intervals",
    ".kernels": "KorobovKernel OrderDependentWeights PODWeights SubsetWeights omega",
    ".lattice": "approximation_criterion cbc lattice_points",
    ".metrics": "neg_l2_risk",
    ".mise": "MISEDisplay MISEResult mise mise_curve mise_path",
    ".plotting": "DensityDisplay",
    ".theory": "LimitEstimate MISEBound ParameterRule "
    "limit_estimate mise_bound parameter_rule",
}


# Each module's syntax tree, by a name such as "_model.warp" or "_model.__init__".
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): ast.parse(path.read_bytes())
    for path in ROOT.rglob("*.py")
}


def imported_by(module):
    """The package's modules that this one imports, inside functions too."""
    found = set()
    for node in ast.walk(MODULES[module]):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = module.split(".")[: -node.level]
            base += node.module.split(".") if node.module else []
            for name in node.names:
                options = map(".".join, ([*base, name.name], base, [*base, "__init__"]))
                found.add(next(option for option in options if option in MODULES))
    return found


IMPORTS = {module: imported_by(module) for module in MODULES}


def is_in(module, part):
    return module == part or module.startswith(f"{part}.")


def reached_from(module):
    """All the modules that importing or running this one may import."""
    reached = set()
    waiting = [module]
    while waiting:
        new = IMPORTS[waiting.pop()] - reached
        reached |= new
        waiting += new
    return reached


def imports_numba(module):
    for node in ast.walk(MODULES[module]):
        names = []
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and not node.level:
            names = [node.module]
        if any(is_in(name, "numba") or is_in(name, "llvmlite") for name in names):
            return True
    return False


def test_imports_point_down():
    def height(module):
        return max(i for i, part in enumerate(LAYERS) if is_in(module, part))

    for module, imports in IMPORTS.items():
        for imported in imports:
            assert height(imported) <= height(module), (module, imported)


def test_no_import_cycle():
    assert len(list(graphlib.TopologicalSorter(IMPORTS).static_order())) == len(MODULES)


def test_the_model_never_imports_its_learner():
    for module in MODULES:
        if is_in(module, "_model") or is_in(module, "_korobov"):
            assert not [m for m in reached_from(module) if is_in(m, "_learn")], module


def test_the_learner_saves_nothing_and_so_may_change_freely():
    assert not [c for c in _CLASSES.values() if "._learn." in c.__module__]


def test_only_the_loops_know_of_numba():
    """The rest reach a compiled loop through the catalog, and ask nothing of Numba."""
    compilers = {module for module in MODULES if imports_numba(module)}
    assert compilers
    assert all(is_in(module, "_loops") for module in compilers)
    for module, tree in MODULES.items():
        if is_in(module, "_loops"):
            continue
        assert not [m for m in IMPORTS[module] if m.endswith("_compiled")], module
        assert IMPORTS[module] & compilers <= {"_loops.choice"}, module
        for node in ast.walk(tree):
            for field in "id", "attr", "name":
                assert "numba" not in str(getattr(node, field, "")).lower(), module


def test_no_folder_is_crowded():
    sizes = Counter(path.parent for path in ROOT.rglob("*.py"))
    assert max(sizes.values()) <= 15, sizes.most_common(1)


def test_no_function_is_over_fifty_lines_without_its_docstring():
    for module, tree in MODULES.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.FunctionDef):
                n_lines = node.end_lineno + 1 - node.lineno
                if ast.get_docstring(node):
                    n_lines -= node.body[0].end_lineno + 1 - node.body[0].lineno
                assert n_lines <= 50, (module, node.name)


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
