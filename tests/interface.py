"""A description of the package's public interface as plain data, and what breaks a program written against one.

`fixtures/first-interface.json` and `second-interface.json` are what this file printed when run against the commits
ffbeed1 and 8cc6b10. They are never made again.
"""

import dataclasses
import inspect
import json
import warnings
from importlib import import_module

import numpy as np
from typer.main import get_command

import tedma_flwr
from tedma_flwr.cli import app

MODULES = ("tedma_flwr", "tedma_flwr.flower", "tedma_flwr.figures")
_MADE_BY_THE_PACKAGE = ("AveragingResult", "EffectModel")  # their constructors take internal objects


def describe():
    """An entry for each public name, member, command and attribute of a returned object."""
    entries = {}
    for module in map(import_module, MODULES):
        for name in module.__all__:
            entries |= describe_name(f"{module.__name__}.{name}", getattr(module, name))
    for name, instance in _instances().items():
        classes = [base for base in type(instance).__mro__ if _is_ours(base)]
        members = {*vars(instance), *(member for base in classes for member in vars(base))}
        entries |= {f"<{name}>.{member}": {} for member in sorted(members) if _is_public(member)}
    return entries | describe_command("tedma", get_command(app))


def describe_name(path, value):
    if not inspect.isclass(value):
        return {path: _arguments(value) if callable(value) else {}}
    if issubclass(value, BaseException):
        return {path: {}} | {f"{path} is a {base.__name__}": {} for base in value.__mro__[1:-1]}
    entries = {path: {} if value.__name__ in _MADE_BY_THE_PACKAGE else _arguments(value)}
    for base in filter(_is_ours, value.__mro__):
        for member in filter(_is_public, vars(base)):
            if inspect.isroutine(method := getattr(value, member, None)):
                entries[f"{path}.{member}"] = _arguments(method)
    if dataclasses.is_dataclass(value):
        entries |= {f"{path}.{field.name}": {} for field in dataclasses.fields(value)}
    return entries


def describe_command(path, command):
    parameters = {}
    positions = [each for each in command.params if each.param_type_name == "argument"]
    for each in command.params:
        facts = {"required": each.required, "default": _plain(each.default)}
        facts |= {"values": "many" if each.nargs == -1 or each.multiple else each.nargs}
        if hasattr(each.type, "choices"):
            facts["choices"] = list(map(_plain, each.type.choices))
        if each in positions:  # its name is never typed
            parameters[f"argument {positions.index(each) + 1}"] = facts
        else:
            parameters |= dict.fromkeys([*each.opts, *each.secondary_opts], facts | {"switch": bool(each.is_flag)})
    entries = {path: parameters}
    for name, subcommand in getattr(command, "commands", {}).items():
        entries |= describe_command(f"{path} {name}", subcommand)
    return entries


def breaks(released, present):
    """Each change that could stop a program written against `released`, or alter what it does."""
    for path, parameters in released.items():
        if path not in present:
            yield f"{path} is gone"
            continue
        for name, before in parameters.items():
            if name not in present[path]:
                yield f"{path}: {name} is gone"
            else:
                yield from (f"{path}: {name} changed its {fact}" for fact in _changed(before, present[path][name]))
        for name, now in present[path].items():
            # Another spelling of a required flag is no new demand.
            if name not in parameters and now["required"] and not _is_new_spelling(now, parameters, present[path]):
                yield f"{path}: {name} is new and required"


def _is_new_spelling(facts, released, present):
    return any(present.get(name) is facts for name in released)


def _changed(before, now):
    for fact, value in before.items():
        if fact == "required":
            kept = value or not now["required"]
        elif fact == "default":
            kept = before["required"] or now["default"] == value
        elif fact == "choices":
            kept = set(value) <= set(now.get("choices", value))
        elif fact == "values":
            kept = now["values"] in (value, "many")
        else:
            kept = now.get(fact) == value
        if not kept:
            yield fact


def _arguments(function):
    """A keyword-only argument has no position to keep, and may gain one."""
    arguments = {}
    for position, each in enumerate(inspect.signature(function).parameters.values()):
        gathers = each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
        required = each.default is each.empty and not gathers
        facts = {"required": required, "default": None if each.default is each.empty else _plain(each.default)}
        if each.kind not in (each.KEYWORD_ONLY, each.VAR_KEYWORD):
            facts["position"] = position
        if each.kind in (each.KEYWORD_ONLY, each.POSITIONAL_OR_KEYWORD):
            facts["keyword"] = True
        arguments[each.kind.description if gathers else each.name] = facts
    return arguments


def _plain(value):
    value = getattr(value, "value", value)  # of an enumeration
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, tuple | list):
        return list(map(_plain, value))
    return str(value) if hasattr(value, "__fspath__") else f"<{type(value).__name__}>"


def _is_public(name):
    return not name.startswith(("_", "model_")) and not name.endswith("_request")  # pydantic's and scikit-learn's


def _is_ours(kind):
    return not kind.__module__.startswith(("flwr", "sklearn", "pydantic", "builtins", "abc", "typing"))


def _instances():
    demo, rng = tedma_flwr.demo_network(), np.random.default_rng(0)
    target = demo.arguments["target"]
    sites = [target, *sorted(set(demo.frame.hospital) - {target})[:2]]
    with warnings.catch_warnings(action="ignore", category=tedma_flwr.DataWarning):
        result = tedma_flwr.simulate(demo.frame[demo.frame.hospital.isin(sites)], **demo.arguments)
    X, predictions, study = rng.normal(size=(60, 2)), rng.normal(size=(60, 3)), result.model.study
    return {
        "demo": demo,
        "result": result,
        "model": result.model,
        "study": study,
        "study.treatment": study.treatment,
        "study.outcome": study.outcome,
        "study.covariates[0]": study.covariates[0],
        "policy": tedma_flwr.Policy(),
        "key": tedma_flwr.SiteKey.generate("A"),
        "fitted forest": tedma_flwr.EnsembleForest(5).fit(X, predictions),
        "fitted tree": tedma_flwr.EnsembleTree().fit(X, predictions),
    }


if __name__ == "__main__":
    lines = (f"{json.dumps(path)}: {json.dumps(parameters)}" for path, parameters in describe().items())
    print("{\n" + ",\n".join(lines) + "\n}")
