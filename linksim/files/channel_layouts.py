"""The axes in which channel tools save their arrays, brought to (drop, receiver, transmitter, …).

Messages continue "NAME in FILE ...".
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from linksim.arrays import Array
from linksim.errors import InputError

Content = Literal["taps", "paths", "response"]
Layout = Literal["linksim", "sionna", "deepmimo", "quadriga"]

ENTRY = {"taps": "tap", "paths": "path", "response": "frequency"}


@dataclass(frozen=True)
class Arranged:
    values: Array
    """(drop, receiver, transmitter, entry)."""
    delays_s: Array | None
    """Of paths, in the same shape."""
    time_steps: int = 1
    """So many drops in a row are one place at successive times."""


def arranged(
    values: Array, delays: Array | None, layout: Layout, content: Content, ends: tuple[int, int]
) -> Arranged:
    """`ends` are the numbers of receivers and transmitters that the link expects."""
    if not values.size:
        raise InputError(f"has shape {values.shape}, but no axis may be empty")
    if layout == "linksim":
        return _own(values, delays, content, ends)
    return _TOOLS[layout](values, delays, content)


def in_groups(found: Arranged, users: int) -> Arranged:
    """Makes each run of so many single-antenna receivers the users of one drop."""
    steps = found.time_steps
    if (places := len(found.values) // steps) % users:
        raise InputError(f"has {places} receivers, which do not fill drops of {users} users each")

    def grouped(array: Array) -> Array:
        by_user = array.reshape(-1, users, steps, *array.shape[2:])
        return by_user.swapaxes(1, 2).reshape(-1, users, *array.shape[2:])

    delays = None if found.delays_s is None else grouped(found.delays_s)
    return replace(found, values=grouped(found.values), delays_s=delays)


def _own(values: Array, delays: Array | None, content: Content, ends: tuple[int, int]) -> Arranged:
    if values.ndim > 4:
        hint = ': for Sionna\'s axes, set channels.layout = "sionna" and channels.content'
        raise InputError(
            f"has shape {values.shape}, but its axes must be (drop, receiver, transmitter, "
            f"{ENTRY[content]}){hint * (values.ndim in (6, 7))}"
        )
    if content != "taps" and values.ndim <= 2 and ends == (1, 1):
        values = np.atleast_2d(values)[:, None, None]
    values = _padded(values, 4)
    if values.size == values.shape[1] > 1 == ends[0]:  # MATLAB saves a vector of drops as a row
        values = values.swapaxes(0, 1)
    if delays is None:
        return Arranged(values, None)
    drops, _, _, paths = values.shape
    if delays.shape in ((paths,), (1, paths), (drops, paths)):
        return Arranged(values, np.broadcast_to(delays.reshape(-1, 1, 1, paths), values.shape))
    if _padded(delays, 4).shape != values.shape:
        raise _unlike(values, delays, "(path), (drop, path), or the same")
    return Arranged(values, _padded(delays, 4))


def _sionna(values: Array, delays: Array | None, content: Content) -> Arranged:
    last = "path, time" if content == "paths" else f"time, {ENTRY[content]}"
    if values.ndim not in (6, 7):
        call = {"taps": "taps", "paths": "cir", "response": "cfr"}[content]
        raise InputError(
            f"has shape {values.shape}, but Sionna's axes are (receiver, antenna, transmitter, "
            f'antenna, {last}), or a batch of those: save what paths.{call}(out_type="numpy") gives'
        )
    if values.shape[-4] > 1:
        raise InputError(
            f"has {values.shape[-4]} transmitters, but a hop has one: save each under its own "
            "hop's name, and keep that axis, as in a[:, :, 0:1]"
        )
    if delays is not None:
        if delays.shape == (*values.shape[:-5], 1, values.shape[-2]):  # a synthetic array's
            delays = delays[..., None, :, None, :]
        elif delays.shape != values.shape[:-1]:
            raise _unlike(values, delays, "(receiver, transmitter, path), or all but the time")
        delays = np.broadcast_to(delays[..., None], values.shape)

    def in_time(array: Array) -> Array:
        by_place = array.reshape(-1, *array.shape[-5:])[:, :, 0]
        return np.moveaxis(by_place, -1 if content == "paths" else -2, 1)

    return _over_time(values, delays, in_time)


def _deepmimo(values: Array, delays: Array | None, content: Content) -> Arranged:
    if content == "taps":
        raise InputError(
            "is from DeepMIMO, which saves no taps: set channels.content = "
            '"response", or "paths" if it was made with freq_domain = False'
        )
    if values.ndim not in (4, 5):
        raise InputError(
            f"has shape {values.shape}, but DeepMIMO's axes are (user, receiving antenna, "
            f"transmitting antenna, {ENTRY[content]}), and perhaps the time"
        )
    users, _, _, paths = values.shape[:4]
    if delays is not None:
        if delays.ndim != 2 or len(delays) != users or delays.shape[1] < paths:
            raise _unlike(values, delays, "(user, path)")
        # Its channel takes the first `num_paths` paths, and moves their gaps to the end.
        delays = delays[:, :paths]
        delays = np.take_along_axis(delays, np.argsort(np.isnan(delays), 1, kind="stable"), 1)
        delays = np.broadcast_to(delays[:, None, None, :, None], _padded(values, 5).shape)
    return _over_time(_padded(values, 5), delays, lambda array: np.moveaxis(array, -1, 1))


def _quadriga(values: Array, delays: Array | None, content: Content) -> Arranged:
    if content == "taps":
        raise InputError(
            'is from QuaDRiGa, which saves no taps: set channels.content = "paths" for coeff, or '
            '"response" for what fr gives'
        )
    if values.ndim > 4:
        raise InputError(
            f"has shape {values.shape}, but QuaDRiGa's axes are (receiving antenna, transmitting "
            f"antenna, {ENTRY[content]}, snapshot)"
        )
    values = _padded(values, 4)
    if delays is not None:
        if _padded(delays, 4).shape == values.shape:
            delays = _padded(delays, 4)
        elif _padded(delays, 2).shape == values.shape[2:]:
            delays = np.broadcast_to(_padded(delays, 2), values.shape)
        else:
            raise _unlike(values, delays, "(path, snapshot), or the same")
        delays = np.moveaxis(delays, -1, 0)
    return Arranged(np.moveaxis(values, -1, 0), delays)


_TOOLS = {"sionna": _sionna, "deepmimo": _deepmimo, "quadriga": _quadriga}


def _over_time(values: Array, delays: Array | None, in_time: Callable[[Array], Array]) -> Arranged:
    """`in_time` gives (place, time, receiver, transmitter, entry)."""
    _, steps, *rest = in_time(values).shape
    delays = None if delays is None else in_time(delays).reshape(-1, *rest)
    return Arranged(in_time(values).reshape(-1, *rest), delays, steps)


def _padded(array: Array, axes: int) -> Array:
    """With the trailing axes of length one that MATLAB leaves out."""
    return np.expand_dims(array, tuple(range(array.ndim, axes)))


def _unlike(values: Array, delays: Array, axes: str) -> InputError:
    return InputError(
        f"has shape {values.shape}, but its delays have {delays.shape}: their axes must be {axes}"
    )
