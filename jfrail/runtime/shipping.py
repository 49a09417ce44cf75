"""Pickles that carry a user's own code with them, so that a worker needs only the installed libraries."""

import dataclasses
import io
import sys
import threading
import types
from typing import Any

import cloudpickle
import equinox as eqx

from jfrail.runtime.user_code import is_library

# A class gets these anew when it is made.
_MADE_WITH_A_CLASS = {"__dict__", "__weakref__", "_abc_impl", "__dataclass_fields__", "__dataclass_params__"}
_FIELD_OPTIONS = ("default", "default_factory", "init", "kw_only")
# cloudpickle has one list, for the whole process, of the modules that it sends by value.
_PICKLING = threading.Lock()


def dumps(value: Any) -> bytes:
    """A pickle that `pickle.loads` reads in a process that has never seen the user's script or modules."""
    file = io.BytesIO()
    pickler = _Pickler(file)
    with _PICKLING:
        try:
            pickler.dump(value)
        finally:
            for module in pickler.registered:
                cloudpickle.unregister_pickle_by_value(module)
    return file.getvalue()


class _Pickler(cloudpickle.Pickler):
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.registered: list[types.ModuleType] = []

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, types.ModuleType):
            self._send_by_value(value.__name__)
        elif isinstance(value, type | types.FunctionType):
            self._send_by_value(value.__module__ or "")

        reduced = super().reducer_override(value)
        goes_by_value = reduced is not NotImplemented
        if goes_by_value and isinstance(value, type) and issubclass(value, eqx.Module):
            return _reduce_module_class(value)
        return reduced

    def _send_by_value(self, module_name: str) -> None:
        """A worker may lack a user's module, or have imported it before its last edit."""
        module = sys.modules.get(module_name)
        is_python = str(getattr(module, "__file__", "")).endswith(".py")
        if module is None or not is_python or is_library(module_name):
            return
        if module_name not in cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(module)
            self.registered.append(module)


def _reduce_module_class(cls: Any) -> tuple[Any, ...]:
    """cloudpickle makes a class empty and fills it later, but Equinox reads the fields when the class is made.

    The methods still come later, since they may refer to their class.
    """
    fields = {}
    for field in dataclasses.fields(cls):
        options = {option: getattr(field, option) for option in _FIELD_OPTIONS}
        given = {option: value for option, value in options.items() if value is not dataclasses.MISSING}
        fields[field.name] = given | {"metadata": dict(field.metadata)}
    attributes = {name: value for name, value in vars(cls).items() if name not in _MADE_WITH_A_CLASS}
    attributes["__init__"] = cls.__init__  # an inherited one too, in place of the one that the new class generates
    return _class_with_fields, (cls.__name__, cls.__bases__, fields), attributes, None, None, _set_attributes


def _class_with_fields(name: str, bases: tuple[type, ...], fields: dict[str, dict[str, Any]]) -> type:
    body: dict[str, Any] = {field: dataclasses.field(**options) for field, options in fields.items()}
    body["__annotations__"] = dict.fromkeys(fields, Any)
    return types.new_class(name, bases, exec_body=lambda namespace: namespace.update(body))


def _set_attributes(cls: type, attributes: dict[str, Any]) -> None:
    for name, value in attributes.items():
        setattr(cls, name, value)
