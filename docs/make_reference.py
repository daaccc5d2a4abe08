"""Writes reference.md from the docstrings."""

import importlib
import inspect
import re
import textwrap
from functools import cached_property
from pathlib import Path

# With the names to show, where a module has more for Skydot's own use.
MODULES = {
    "skydot": None,
    "skydot.coding": None,
    "skydot.runtime": None,
    "skydot.cluster.stragglers": None,
    "skydot.planner": None,
    "skydot.fit": None,
    "skydot.files": ["open_matrix", "read_matrix", "write_matrix"],
    "skydot.gym": None,
}
# Users get these, and do not make them.
GIVEN = {"CodedProduct", "Comparison", "Mission", "Plan", "Resident", "Results", "Scenario"}


def call(name, value):
    """Without annotations, which would mostly name private aliases."""
    try:
        given = inspect.signature(value).parameters.values()
    except ValueError:
        return name
    bare = [each.replace(annotation=each.empty) for each in given if each.name != "self"]
    return name + str(inspect.Signature(bare)).replace("<factory>", "…")


def markdown(docstring):
    """Lists of arguments become bullets, and examples and formulas blocks."""
    parts = []
    for part in docstring.split("\n\n"):
        title, _, body = part.partition("\n")
        if title in ("Args:", "Attributes:"):
            items = re.split(r"\n(?=\S)", textwrap.dedent(body))
            pairs = (" ".join(item.split()).split(": ", 1) for item in items)
            part = "\n".join(f"- `{name}`: {text}" for name, text in pairs)
        elif part.startswith((">>>", "  ")):
            part = f"```{'pycon' if part[0] == '>' else 'text'}\n{textwrap.dedent(part)}\n```"
        parts.append(part if part.startswith("```") else part.replace("``", "`"))
    return "\n\n".join(parts).replace("::\n", ":\n")


def members(kind):
    """Those with a docstring, under the first public class that has them."""
    for base in kind.__mro__:
        if base is not kind and (base in SHOWN or not base.__module__.startswith("skydot")):
            return
        for name, member in vars(base).items():
            attribute = isinstance(member, property | cached_property)
            method = inspect.isfunction(member) or isinstance(member, staticmethod)
            if not name.startswith("_") and (attribute or method) and member.__doc__:
                head = name if attribute else call(name, getattr(base, name))
                yield f"**`.{head}`** {markdown(inspect.getdoc(member))}"


def public():
    for module_name, names in MODULES.items():
        module = importlib.import_module(module_name)
        for name in sorted(names or module.__all__, key=str.lower):
            yield module, name, getattr(module, name)


SHOWN = {value for *_, value in public()}


def reference():
    parts, seen, last = ["# Reference", "Made from the docstrings by `make docs`."], set(), None
    for module, name, value in public():
        if module is not last:
            parts.append(f"## {(last := module).__name__}")
        if value not in seen:
            seen.add(value)
            parts.append(f"### {name}")
            if name not in GIVEN and (head := call(name, value)) not in (name, f"{name}()"):
                parts.append(f"`{head}`")
            parts.append(markdown(inspect.getdoc(value)))
            parts += members(value) if inspect.isclass(value) else []
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("reference.md").write_text(reference(), "utf-8")
