"""The base of every record."""

from pydantic import BaseModel, ConfigDict


class Frozen(BaseModel):
    """An immutable, validated value that can be stored or sent."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)
