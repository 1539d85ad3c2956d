"""The fields of SigMF's metadata and collections that decide how samples are read."""

import json
import re
from typing import Any, TypeVar

import pydantic
from pydantic import Field

from linksim.errors import InputError, explain
from linksim.files.text import decode

MAX_META_BYTES = 2**26
_SECTIONS = ("global", "captures", "annotations", "collection")


class _Extension(pydantic.BaseModel):
    name: str = ""
    optional: bool = True


class _Extensible(pydantic.BaseModel):
    # Before version 1.0 this was an object, which is passed over.
    extensions: list[_Extension | str] | dict[str, Any] | None = Field(
        None, alias="core:extensions"
    )

    def refuse_required_extensions(self) -> None:
        listed = self.extensions if isinstance(self.extensions, list) else []
        needed = [e.name for e in listed if isinstance(e, _Extension) and not e.optional]
        if needed:
            raise InputError(
                f"it cannot be read without the extension {', '.join(needed):.200}, which linksim "
                'does not know: if that has no bearing on the samples, set its "optional" to true'
            )


class Global(_Extensible):
    datatype: str = Field(alias="core:datatype")
    channels: int = Field(1, alias="core:num_channels", ge=1)
    sample_rate_hz: float | None = Field(None, alias="core:sample_rate", gt=0, allow_inf_nan=False)
    offset: int = Field(0, alias="core:offset", ge=0)
    trailing_bytes: int = Field(0, alias="core:trailing_bytes", ge=0)
    sha512: str | None = Field(None, alias="core:sha512")
    dataset: str | None = Field(None, alias="core:dataset")
    metadata_only: bool | None = Field(None, alias="core:metadata_only")


class Segment(pydantic.BaseModel):
    """A capture or an annotation."""

    start: int = Field(0, alias="core:sample_start", ge=0)
    count: int = Field(0, alias="core:sample_count", ge=0)
    header_bytes: int = Field(0, alias="core:header_bytes", ge=0)
    global_index: int | None = Field(None, alias="core:global_index")
    frequency_hz: float | None = Field(None, alias="core:frequency")

    @property
    def skipped(self) -> int:
        """How many samples of the radio's stream before this capture are not in the dataset."""
        return 0 if self.global_index is None else self.global_index - self.start


class Metadata(pydantic.BaseModel):
    about: Global = Field(alias="global")
    captures: list[Segment] = []
    annotations: list[Segment] = []


class Stream(pydantic.BaseModel):
    name: str
    hash: str = ""

    @pydantic.model_validator(mode="before")
    @classmethod
    def _from_pair(cls, value: Any) -> Any:
        is_pair = isinstance(value, list)
        return dict(zip(("name", "hash"), value, strict=False)) if is_pair else value


class Streams(_Extensible):
    streams: list[Stream] = Field(alias="core:streams", min_length=1)


class Collection(pydantic.BaseModel):
    about: Streams = Field(alias="collection")


_Model = TypeVar("_Model", Metadata, Collection)


def parse(model: type[_Model], raw: bytes) -> _Model:
    try:
        return model.model_validate(json.loads(decode(raw), object_pairs_hook=_core_keys_once))
    except json.JSONDecodeError as error:
        raise InputError(f"its metadata is not JSON: line {error.lineno}: {error.msg}") from None
    except RecursionError:
        raise InputError("its metadata is nested too deeply") from None
    except pydantic.ValidationError as error:
        raise InputError(f"in its metadata, {explain(error)}") from None


def base_name(name: str) -> str:
    """The standard keeps a file beside the metadata that names it, so folders are void."""
    return re.split(r"[/\\]", name)[-1]


def _core_keys_once(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Other namespaces are left as they are, since a reader must ignore those it does not know."""
    fields: dict[str, Any] = {}
    for key, value in pairs:
        # A key that was passed over for its spelling, such as the channel count, would go unseen.
        usual = key.strip().lower()
        if not (usual.startswith("core:") or usual in _SECTIONS):
            fields[key] = value
        elif fields.setdefault(usual, value) is not value and fields[usual] != value:
            raise InputError(f"its metadata gives {usual} twice, with different values")
    return fields
