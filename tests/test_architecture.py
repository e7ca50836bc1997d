"""Rules of the source that no linter holds. `lint-imports` holds the layers."""

import ast
import dataclasses
import inspect
import typing
from pathlib import Path

import pytest

import jaxsurv as js
from jaxsurv import core, losses, simulate
from jaxsurv.design.roles import Roles
from jaxsurv.io.tables.options import FileOptions

ROOT = Path(__file__).parents[1]
SOURCES = {path: ast.parse(path.read_text("utf-8")) for path in (ROOT / "jaxsurv").rglob("*.py")}
PUBLIC = {name: getattr(m, name) for m in (js, core, losses, simulate) for name in m.__all__}


def foreign_privates(tree):
    """Private names that a module imports, or reads from an object, and does not itself define."""
    nodes = list(ast.walk(tree))
    own = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
    own |= {ast.unparse(node.target) for node in nodes if isinstance(node, ast.AnnAssign)}
    read = {
        node.attr
        for node in nodes
        if isinstance(node, ast.Attribute) and ast.unparse(node.value) not in ("self", "super()")
    }
    imported = {node.name for node in nodes if isinstance(node, ast.alias)}
    used = (read - own - {"_replace"}) | imported  # a named tuple's _replace is public
    return {name for name in used if name.startswith("_") and not name.startswith("__")}


def test_no_module_reads_anothers_private_members():
    assert foreign_privates(ast.parse("from a import _b\nfit._c, self._d")) == {"_b", "_c"}
    found = {path.name: foreign_privates(tree) for path, tree in SOURCES.items()}
    assert {name: names for name, names in found.items() if names} == {}


def test_nothing_asks_an_estimator_for_its_class():
    def family(kind):
        return {kind.__name__}.union(*map(family, kind.__subclasses__()))

    tested = {
        getattr(part, "id", None) or getattr(part, "attr", None)
        for tree in SOURCES.values()
        for node in ast.walk(tree)
        if isinstance(node, ast.Call) and ast.unparse(node.func) in ("isinstance", "issubclass")
        for part in ast.walk(node.args[1])
    }
    assert "Model" in tested
    assert tested & family(core.Estimator) == set()


def test_the_tests_take_nothing_from_the_benchmarks():
    for path in (ROOT / "tests").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                assert not ast.unparse(node).split()[1].startswith("bench"), path


@pytest.mark.parametrize("name", [name for name, one in PUBLIC.items() if inspect.isfunction(one)])
def test_a_public_function_says_what_it_returns_and_that_type_is_public(name):
    def parts(kind):
        return [kind, *(part for argument in typing.get_args(kind) for part in parts(argument))]

    function = inspect.unwrap(PUBLIC[name])
    assert "Returns" in function.__doc__
    ours = [k for k in parts(function.__annotations__["return"]) if "jaxsurv" in repr(k)]
    assert [k for k in ours if inspect.isclass(k) and PUBLIC.get(k.__name__) is not k] == []
    kinds = {parameter.kind for parameter in inspect.signature(function).parameters.values()}
    assert inspect.Parameter.VAR_KEYWORD not in kinds


@pytest.mark.parametrize(
    ("function", "group", "absent"),
    [
        (js.aft, Roles, ""),
        (js.survival_curve, Roles, "strata offset"),
        (js.independence_test, Roles, "upper left_censored strata subject history offset"),
        (js.logrank_test, Roles, "upper left_censored offset"),
        (js.read_table, FileOptions, ""),
    ],
)
def test_keywords_are_the_options_that_the_shell_has(function, group, absent):
    parameters = inspect.signature(function).parameters
    for field in dataclasses.fields(group):
        assert (field.name in parameters) != (field.name in absent.split()), field.name
        if field.name in parameters and field.default is not dataclasses.MISSING:
            assert parameters[field.name].default == field.default, field.name
