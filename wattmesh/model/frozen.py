"""The base of every record."""

from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar, cast

from pydantic import BaseModel, ConfigDict

_Fields = ParamSpec("_Fields")
_Model = TypeVar("_Model", bound=BaseModel)


class Frozen(BaseModel):
    """An immutable, validated value that can be stored or sent."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


def unchecked(kind: Callable[_Fields, _Model]) -> Callable[_Fields, _Model]:
    """A constructor that does not validate, for values that every slot works out from valid ones.

    It does what pydantic's `model_construct` does, in a tenth of the time. Defaults are shared.
    """
    model = cast(type[_Model], kind)
    defaults = {name: field.default for name, field in model.model_fields.items()}
    names, new = set(defaults), object.__new__
    set_fields, set_names, set_extra, set_private = (
        vars(BaseModel)[name].__set__
        for name in (
            "__dict__",
            "__pydantic_fields_set__",
            "__pydantic_extra__",
            "__pydantic_private__",
        )
    )

    def make(**fields: Any) -> _Model:
        made = new(model)
        set_fields(made, defaults | fields)
        set_names(made, names)
        set_extra(made, None)
        set_private(made, None)
        return made

    return cast(Callable[_Fields, _Model], make)
