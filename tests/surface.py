"""The public names of the package and their parameters, as plain data."""

import dataclasses
import enum
import importlib
import inspect
import json

MODULES = ("", ".inverse", ".relaxometry", ".reconst", ".denoise", ".sims", ".io")
MODULES += (
    ".preprocess",
    ".align",
    ".stats",
    ".viz",
    ".study",
    ".pipeline",
    ".workflows",
)


def parameters(function):
    """Each parameter as "name" or "name=default", with "*" before the keywords."""
    words = []
    for p in inspect.signature(function).parameters.values():
        if p.kind is p.KEYWORD_ONLY and "*" not in words:
            words.append("*")
        words.append(p.name if p.default is p.empty else f"{p.name}={p.default!r}")
    return words


def members(cls):
    if issubclass(cls, enum.Enum):
        return {flag.name: flag.value for flag in cls}
    found = {}
    if dataclasses.is_dataclass(cls):
        found = {field.name: None for field in dataclasses.fields(cls)}
    for name, member in inspect.getmembers(cls):
        ours = str(getattr(member, "__module__", "")).startswith("dipy_spanreg")
        if inspect.isfunction(member) and ours:
            if name == "__init__" or not name.startswith("_"):
                found[name] = parameters(member)
        elif isinstance(member, property):
            found[name] = None
    return found


def public_objects():
    modules = {x: importlib.import_module("dipy_spanreg" + x) for x in MODULES}
    return {
        f"{suffix}.{name}".lstrip("."): getattr(module, name)
        for suffix, module in modules.items()
        for name in module.__all__
    }


def surface():
    found = {}
    for path, value in public_objects().items():
        found[path] = parameters(value) if inspect.isfunction(value) else None
        if inspect.isclass(value):
            found |= {f"{path}.{key}": x for key, x in members(value).items()}
    return found


if __name__ == "__main__":
    from dipy_spanreg.workflows.parser import make_parser

    flags = sorted(
        {x for action in make_parser()._actions for x in action.option_strings}
    )
    # Some earlier lists have private members, so `surface` still returns those.
    public = {k: x for k, x in surface().items() if "._" not in k or k.endswith("__")}
    names = (f"    {json.dumps(k)}: {json.dumps(x)}" for k, x in public.items())
    print(
        f'{{\n  "flags": {json.dumps(flags)},\n  "names": {{',
        ",\n".join(names),
        "  }\n}",
        sep="\n",
    )
