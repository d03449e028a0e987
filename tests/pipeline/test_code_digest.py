"""A step's digest follows the code that it imports. Python's own parser is the reference."""

import ast
import pkgutil
from importlib.util import resolve_name

import pytest

from trialrisk import files
from trialrisk.pipeline import code_digest, steps

STEPS = [module.name for module in pkgutil.iter_modules(steps.__path__)]
PATHS = {
    ".".join(path.relative_to(files.PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in files.PACKAGE.rglob("*.py")
}


def package_of(module):
    return module if PATHS[module].name == "__init__.py" else module.rpartition(".")[0]


def run_time_nodes(node):
    yield node
    is_for_types = isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"
    for child in node.orelse if is_for_types else ast.iter_child_nodes(node):
        yield from run_time_nodes(child)


@pytest.fixture(scope="module")
def nodes():
    return {module: list(run_time_nodes(ast.parse(path.read_bytes()))) for module, path in PATHS.items()}


def named_imports(module, nodes):
    found = set()
    for node in nodes:
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            origin = resolve_name("." * node.level + (node.module or ""), package_of(module))
            found |= {origin} | ({f"{origin}.{alias.name}" for alias in node.names} & PATHS.keys())
    return found


def computed_imports(nodes):
    """The argument of each call of `import_module`."""
    calls = (node for node in nodes if isinstance(node, ast.Call))
    return [call.args[0] for call in calls if ast.unparse(call.func).endswith("import_module")]


def test_the_imports_of_every_module_are_those_that_the_parser_finds(nodes):
    assert len(PATHS) > 100
    for module in PATHS:
        expected = named_imports(module, nodes[module])
        if module != "trialrisk" and computed_imports(nodes[module]):
            expected |= {other for other in PATHS if f"{other}.".startswith(f"{package_of(module)}.")}
        assert set(code_digest.direct_imports(module)) == expected, module


def test_a_computed_import_stays_in_its_own_folder(nodes):
    """The digest takes in that folder, and would miss a module anywhere else."""
    reached = set().union(*(code_digest.imported_by(f"{steps.__name__}.{step}")[0] for step in STEPS))
    names = [
        (module, ast.unparse(argument).replace("{__name__}", module))
        for module in reached - {"trialrisk"}
        for argument in computed_imports(nodes[module])
    ]
    assert names
    for module, name in names:
        assert name.startswith((f"f'{package_of(module)}.", "'statsmodels.")), module


@pytest.mark.parametrize("step", ["check", "clean", "describe", "fit", "sensitivity", "reproduce", "chunk"])
def test_no_analysis_depends_on_the_code_of_the_reports(step):
    modules, libraries = code_digest.imported_by(f"{steps.__name__}.{step}")
    assert "numpy" in libraries and not libraries & {"matplotlib", "jinja2", "docx", "snakemake"}
    assert not [module for module in modules if module.startswith("trialrisk.report")]
