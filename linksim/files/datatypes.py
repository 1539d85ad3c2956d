"""The bytes of raw or SigMF samples as numbers, and the signs that they carry the wrong label.

The `sigmf` package is not used here, because it rounds every datatype to single precision.
"""

import re
from dataclasses import dataclass

import numpy as np

from linksim.arrays import Array
from linksim.errors import InputError, warn


@dataclass(frozen=True)
class Datatype:
    """A `core:datatype`, such as `ci16_le`."""

    name: str
    component: np.dtype
    parts: int
    """2 for I and Q, 1 for a real sample."""
    source: str
    """Words for where the label comes from, and so where to mend it."""

    @classmethod
    def named(cls, name: str, source: str = "core:datatype") -> "Datatype":
        found = re.fullmatch(r"([cr])(f32|f64|[iu](?:8|16|32))(_le|_be)?", name.strip().lower())
        if not found:
            raise InputError(f"{source} = {name!r:.40} is not a SigMF type such as cf32_le")
        kind, size = found[2][0], int(found[2][1:]) // 8
        if size > 1 and not found[3]:
            raise InputError(f"{source} = {name!r} gives no byte order: add _le or _be")
        order = ">" if found[3] == "_be" else "<"
        return cls(found[0], np.dtype(f"{order}{kind}{size}"), 2 if found[1] == "c" else 1, source)

    @property
    def sample_bytes(self) -> int:
        return self.parts * self.component.itemsize

    def decode(self, raw: bytes, name: str) -> Array:
        """The samples in one row, integers with a full scale of 1. `name` is for warnings."""
        with np.errstate(invalid="ignore"):
            values = np.frombuffer(raw, self.component).astype(np.float64)
        if self.component.kind == "f":
            self._check_floats(values, raw)
        else:
            to_full_scale(values, self.component)
            if likeness := self._likeness(values, raw):
                warn(
                    f"{name} is read as {self.name}, but looks like {likeness}: check {self.source}"
                )
        return values.view(np.complex128) if self.parts == 2 else values

    def _likeness(self, values: Array, raw: bytes) -> str:
        """What else integers seem to be, if anything. Their label may yet be right."""
        if _like_single_floats(raw, "<"):
            return "32-bit floats"
        # With the wrong sign, what lies around zero lies at both ends of the scale.
        some = values[:: len(values) // 4096 | 1]
        if len(np.unique(some)) > 4 and 0.1 < np.mean(some > 0) < 0.9 and np.mean(abs(some)) > 0.75:
            return "signed integers" if self.component.kind == "u" else "unsigned integers"
        return ""

    def _check_floats(self, values: Array, raw: bytes) -> None:
        label = f"it is labelled {self.name}, but"
        if self.component.itemsize == 8 and _like_single_floats(raw, self.component.str[0]):
            right = self.name.replace("64", "32")
            raise InputError(f"{label} holds 32-bit floats: {self.source} should be {right}")
        if not np.isfinite(values).all():
            raise InputError(f"{label} so read it holds NaN or infinity: check {self.source}")
        sizes = abs(values[values != 0])
        if not len(sizes):
            return
        # Other bytes give random exponents, or none.
        high = sizes.max()
        scattered = high > 1e15 and np.quantile(sizes, 0.25) < high * 1e-15
        if scattered or high < np.finfo(self.component).tiny:
            raise InputError(
                f"{label} so read its values run from {sizes.min():.0e} to {high:.0e}, as no "
                f"signal's do: check {self.source}"
            )


def to_full_scale(values: Array, stored: np.dtype) -> None:
    """Scales what were integers, in place, to lie from −1 up to 1."""
    values /= 2.0 ** (8 * stored.itemsize - 1)
    values -= stored.kind == "u"


def _like_single_floats(raw: bytes, byte_order: str) -> bool:
    """Whether even and odd words alike are varied floats of both signs and one sensible size.

    Every other word of true 64-bit floats is the end of a mantissa, which has no such order.
    """
    words = np.frombuffer(raw, f"{byte_order}f4", len(raw) // 8 * 2).reshape(-1, 2)
    with np.errstate(invalid="ignore"):
        words = words[:: max(len(words) // 4096, 1)].astype(np.float64)
    if not np.isfinite(words).all():
        return False
    halves = [half[half != 0] for half in words.T]
    if min(len(np.unique(half)) for half in halves) < 16:
        return False
    typical = np.median(abs(halves[1]))
    return 1e-12 < typical < 1e12 and all(
        np.mean(abs(np.log2(abs(half) / typical)) < 14) > 0.9 and 0.1 < np.mean(half > 0) < 0.9
        for half in halves
    )
