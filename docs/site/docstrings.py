"""What Griffe, which reads the source for the reference, cannot see by itself. `mkdocs.yml` names this file."""

import re
from typing import Any

import griffe

_EXAMPLE_TITLE = re.compile(r"^Example:$", re.MULTILINE)


class ExamplesAsCode(griffe.Extension):
    """Griffe takes a section for code only if its title is in the plural."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring:
            obj.docstring.value = _EXAMPLE_TITLE.sub("Examples:", obj.docstring.value)


class FieldsAsArguments(griffe.Extension):
    """Equinox makes a law's constructor from its fields, so the source has none."""

    def on_class(self, *, cls: griffe.Class, **_: Any) -> None:
        if "__init__" in cls.members or not cls.docstring or "Args:" not in cls.docstring.value:
            return
        kind = griffe.ParameterKind.positional_or_keyword
        arguments = [griffe.Parameter("self", kind=kind)]
        for name, field in cls.attributes.items():
            if field.annotation is not None and "instance-attribute" in field.labels:
                arguments.append(griffe.Parameter(name, annotation=field.annotation, kind=kind))
        cls.set_member("__init__", griffe.Function("__init__", parameters=griffe.Parameters(*arguments)))
