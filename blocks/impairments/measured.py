"""An amplifier fitted to recordings of a real one."""

from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from linksim.arrays import Array
from linksim.engine.block import parameter
from linksim.engine.plugin_bases import impairment
from linksim.errors import InputError, warn

from .fitting import AmplifierFit, fit_amplifier
from .polynomial import MAX_ORDER, MAX_TAPS, Polynomial


@impairment("measured-amplifier")
class MeasuredAmplifier(Polynomial):
    """A real amplifier: `memory-polynomial`, fitted to recordings of its input and output.

        y[t] = Σ_k Σ_m c[k, m] · v[t − m] · |v[t − m] / A|^2k,  A² = 10^(backoff_db / 10)

    A stands for the largest input that was measured, and v is x limited to it. The gain and the lag
    between the recordings are taken out. One sample of the recordings becomes one tick of the link,
    so the memory is true only if the link's rate, with its oversampling, is the recordings'; `taps
    = 1` has none. `fitted` tells how well the fit went.

    Ports:
        - In and out: samples (antenna), on a scale where the operating power is 1.

    Examples:
        Recordings of an amplifier whose gain has fallen by a fifth at its peak input:

        >>> import tempfile
        >>> import numpy as np
        >>> from linksim import blocks
        >>> x = np.random.default_rng(0).normal(size=(1000, 2)) @ [1, 1j]
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     files = f"{folder}/in.npy", f"{folder}/out.npy"
        ...     np.save(files[0], x)
        ...     np.save(files[1], 3 * x * (1 - 0.2 * abs(x / abs(x).max()) ** 2))
        ...     amplifier = blocks.MeasuredAmplifier(*files, order=3, taps=1)
        >>> np.real(amplifier.fitted.coefficients).round(6).tolist()
        [[1.0], [-0.2]]
    """

    input_file: str = parameter(..., "The file with a recording of the amplifier's input.")
    output_file: str = parameter(
        ..., "The file with a recording of its output, of the same length."
    )
    order: int = parameter(
        7, "The polynomial's highest order, which must be odd.", ge=1, le=MAX_ORDER
    )
    taps: int = parameter(
        5, "The length of the memory in ticks, the present one included.", ge=1, le=MAX_TAPS
    )
    backoff_db: Annotated[float, Field(ge=-100)] | Literal["measured"] = parameter(
        "measured",
        'The largest measured input power, in dB over the operating power. With "measured", it '
        "is the recording's own peak over its mean.",
    )

    def __init__(self, *values: Any, **parameters: Any) -> None:
        # Every run imports this module, and few need the readers.
        from linksim.files.names import version_of

        given: Any = {k: str(v) if isinstance(v, Path) else v for k, v in parameters.items()}
        super().__init__(*values, **given)
        # Fitting now reports a bad recording before the run, and not in the midst of it.
        files = (self.input_file, self.output_file)
        self.__dict__["_fit"] = _fit(*files, self.order, self.taps, tuple(map(version_of, files)))

    @property
    def fitted(self) -> AmplifierFit:
        """What `fit_amplifier` found: the coefficients, and the error that they leave."""
        return self.__dict__["_fit"]

    def model(self) -> tuple[Array, float]:
        backoff_db = self.fitted.backoff_db if self.backoff_db == "measured" else self.backoff_db
        return np.array(self.fitted.coefficients), backoff_db


@lru_cache(maxsize=64)
def _fit(input_file: str, output_file: str, order: int, taps: int, _stamps: Any) -> AmplifierFit:
    from linksim.files.recordings import read_recording

    recorded = [read_recording(spec).samples for spec in (input_file, output_file)]
    try:
        fit = fit_amplifier(recorded[0], recorded[1], order, taps)
    except InputError as error:
        raise InputError(f"cannot fit {output_file} to {input_file}: {error}") from None
    if fit.error_db > -20:
        warn(
            f"the amplifier fitted to {output_file} leaves an error of {fit.error_db:.1f} dB, so "
            "it is a poor likeness: raise order or taps, or check the recordings"
        )
    return fit
