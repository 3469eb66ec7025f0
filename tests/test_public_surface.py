"""Every public name, signature, flag and spec key is listed in public_surface.txt.

What a release has there is supported for good: a line may gain an optional argument, and lines may
be added, but none may go. `python -m tests.test_public_surface` writes the list again.
"""

import dataclasses
import inspect
import re
import sys
from importlib import import_module
from pathlib import Path

import typer.main

from tariff.cli.app import app
from tariff.cli.spec import Spec
from tariff.cli.spec_live import Adjust, Compare
from tariff.cli.spec_model import Challenger, Folds

LIST = Path(__file__).with_name("public_surface.txt")
PACKAGES = ["", ".errors", ".experience", ".losses", ".premium", ".report", ".validation"]


def is_own(thing):
    return getattr(thing, "__module__", "").startswith("tariff.")


def signature(function):
    if inspect.isclass(function) and issubclass(function, BaseException):
        return f" < {function.__bases__[0].__name__}"
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name not in ("self", "cls") and not parameter.name.startswith("_")
    ]
    return str(inspect.Signature(parameters))


def members(kind):
    """By name, what the package itself gives a class."""
    found = {}
    for base in filter(is_own, reversed(kind.__mro__)):
        found |= dict.fromkeys(vars(base).get("__annotations__", ())) | dict(vars(base))
    # scikit-learn adds a setter to every estimator for each method that takes metadata.
    return {n: m for n, m in found.items() if not re.fullmatch(r"_.*|set_\w+_request", n)}


def function_of(member):
    for wrapped in ("__func__", "fget", "func"):
        member = getattr(member, wrapped, member)
    return member if inspect.isfunction(member) else None


def results_of(function):
    """The package's classes that a function is declared to return."""
    names = re.findall(r"\w+", str(function.__annotations__.get("return")))
    scope = vars(sys.modules[function.__module__])
    return [
        scope[name] for name in names if inspect.isclass(scope.get(name)) and is_own(scope[name])
    ]


def python_surface():
    lines, waiting, seen = [], [], set()
    for package in (import_module(f"tariff{name}") for name in PACKAGES):
        for name in package.__all__:
            thing = getattr(package, name)
            lines.append(f"{package.__name__}.{name}{signature(thing)}")
            waiting += [thing] if inspect.isclass(thing) else results_of(thing)
    while waiting:
        if (kind := waiting.pop()) in seen:
            continue
        seen.add(kind)
        shown = []
        for name, member in sorted(members(kind).items()):
            function = function_of(member)
            is_method = function and (callable(member) or isinstance(member, classmethod))
            shown.append(name + (signature(function) if is_method else ""))
            waiting += results_of(function) if function else []
        lines += [f"{kind.__name__}: {', '.join(shown)}"] * bool(shown)
    return sorted(lines)


def command_surface():
    lines = [
        f"tariff {name}: {' '.join(option for each in command.params for option in each.opts)}"
        for name, command in typer.main.get_command(app).commands.items()
    ]
    headed = {"adjust": Adjust, "compare": Compare, "cross_validation": Folds}
    headed |= {"challengers.NAME": Challenger}
    for name, table in ({"spec": Spec} | {f"spec [{k}]": v for k, v in headed.items()}).items():
        lines.append(f"{name}: {' '.join(field.name for field in dataclasses.fields(table))}")
    return lines


def surface():
    return [*python_surface(), *command_surface()]


def test_no_public_name_or_argument_comes_or_goes_unnoticed():
    assert surface() == LIST.read_text("utf-8").splitlines()


if __name__ == "__main__":
    LIST.write_text("\n".join(surface()) + "\n", "utf-8")
