"""Lists what a program can rely on. Run it on a release to write `released/surface.txt`."""

import dataclasses
import importlib
import inspect
import re
import typing
from pathlib import Path

import msgspec
import pydantic
import typer

import noisyrank
from noisyrank_plugin.cli import app

MODULES = [
    "noisyrank",
    "noisyrank.metrics",
    "noisyrank.calibration",
    "noisyrank_connectors",
    "noisyrank_analysis",
]
ROOT = Path(noisyrank.__file__).parent.parent


def surface():
    """One fact a line. A later release may add lines, and may drop none."""
    for name in MODULES:
        module = importlib.import_module(name)
        for public in module.__all__:
            yield from _python(f"{name}.{public}", getattr(module, public))
    yield from _command("noisyrank", typer.main.get_command(app))
    yield from _settings("setting", _private("Config"))
    yield from (f"variable {name}" for name in _private("_ENVIRONMENT"))
    yield from (f"route {method} {name}" for name, (method, _) in _private("_ROUTES").items())
    for name in ("Controls", "Question", "Answer", "Event"):
        for field in msgspec.structs.fields(_private(name)):
            yield f"json {name}.{field.encode_name}" + " required" * field.required
    outcomes = typing.get_args(typing.get_type_hints(_private("Answer"))["outcome"])
    yield from (f"outcome {name}" for name in outcomes)
    yield from (f"reason {reason}" for name in ("Skip", "Fault") for reason in _private(name))
    for series in vars(_private("Metrics")()).values():
        if family := getattr(getattr(series, "__wrapped__", None), "__self__", None):
            yield f"metric {family._name} {' '.join(family._labelnames)}"
    source = "".join(path.read_text() for path in (ROOT / "plugin/opensearch/src").rglob("*.java"))
    spelled = r'"(noisyrank[._][\w.]+|X-NoisyRank-\w+|[a-z_]+)"'
    yield from (f"plugin {name}" for name in re.findall(spelled, source))


def _private(name):
    """A definition, wherever this release keeps it."""
    for package in ("connectors/noisyrank_connectors", "plugin/noisyrank_plugin"):
        for path in sorted((ROOT / package).rglob("*.py")):
            if re.search(rf"(?m)^(class {name}\b|{name}\b.* = )", path.read_text()):
                parts = path.relative_to((ROOT / package).parent).with_suffix("").parts
                return getattr(importlib.import_module(".".join(parts)), name)
    raise LookupError(name)


def _python(name, value):
    yield f"python {name}"
    if inspect.isfunction(value):
        yield from _arguments(name, value)
    if not inspect.isclass(value):
        return
    ours = [base for base in value.__mro__ if base.__module__.startswith("noisyrank")]
    yield from (f"python {name} is {b.__name__}" for b in value.__mro__ if issubclass(b, Exception))
    if issubclass(value, pydantic.BaseModel):
        yield from _settings(f"python {name}", value)
    elif dataclasses.is_dataclass(value):
        fields = (field.name for field in dataclasses.fields(value))
        yield from (f"python {name}.{field}" for field in fields if field[0] != "_")
    elif "__init__" in vars(value):
        yield from _arguments(name, value.__init__)
    for member in {member for base in ours for member in vars(base)}:
        if not member.startswith(("_", "model_")):
            attribute = getattr(value, member, None)
            yield from _python(f"{name}.{member}", getattr(attribute, "__func__", attribute))


def _arguments(name, function):
    required = []
    for at, each in enumerate(inspect.signature(function).parameters.values()):
        place = f" at {at}" * (each.kind == each.POSITIONAL_OR_KEYWORD)
        default = f" = {each.default!r}" * (each.default is not each.empty)
        yield f"python {name}({each.name}{place}{default})"
        required += [each.name] * (not default)
    yield f"python {name} requires ({', '.join(required)})"


def _settings(name, model):
    for key, field in model.model_fields.items():
        plain = isinstance(field.default, str | int | float | tuple | None)
        yield f"{name}.{key}" + f" = {field.default!r}" * plain
        for kind in (field.annotation, *typing.get_args(field.annotation)):
            if inspect.isclass(kind) and issubclass(kind, pydantic.BaseModel):
                yield from _settings(f"{name}.{key}", kind)
            elif typing.get_origin(kind) is typing.Literal:
                yield from (f"{name}.{key} takes {each!r}" for each in typing.get_args(kind))


def _command(name, command):
    yield f"command {name}"
    for parameter in command.params:
        yield from (f"command {name} {flag}" for flag in parameter.opts)
    for word, inner in getattr(command, "commands", {}).items():
        yield from _command(f"{name} {word}", inner)


if __name__ == "__main__":
    print(*sorted(set(surface())), sep="\n")
