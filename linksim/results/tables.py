"""A result folder, read back as tables."""

import contextlib
import io
import json
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from linksim.arrays import Array
from linksim.errors import InputError, warn
from linksim.measure.budget import COLUMNS, stage_of
from linksim.model.vocabulary import Vocabulary
from linksim.origins import is_built_in
from linksim.registry import default_link, entries
from linksim.results.csv_files import write_gains, write_tables
from linksim.results.folder import IMPAIRMENT_COSTS, TRIALS
from linksim.results.gains import COLUMNS as GAIN_COLUMNS
from linksim.results.gains import GAINS, gains_of_drops
from linksim.results.outcome import AGREES
from linksim.results.progress import Series, stored_progress, with_progress
from linksim.results.store import FORMAT, Store
from linksim.results.trace import Trace
from linksim.units import to_dbm

_WORDS = (
    "scheme",
    "source",
    "user",
    "metric",
    "quantity",
    "against",
    "verdict",
    "cause",
    "without",
    "part",
    "caution",
)
# From pandas 3.1 on, every digit is read without asking.
_ROUNDS = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
_EXACT_FLOATS = {"float_precision": "round_trip"} if _ROUNDS else {}


@dataclass(repr=False, eq=False)
class Tables:
    table: pd.DataFrame
    """`results.csv`: the swept keys, then `scheme`, `source`, `user`, `metric`, its `value` over
    all drops, `low` and `high` of the 95 % interval, the `count` of drops or bits, and any
    `caution`."""
    verdicts: pd.DataFrame
    """`verdicts.csv`: for each `scheme`, `user` and `quantity`, the `verdict` `against` the formula
    or the exact model, and `gap_db`, the measured decibels less those. Empty unless validated."""
    attribution: pd.DataFrame
    """`attribution.csv`: for each gap that differs, how many of its decibels each `cause` explains,
    as `alone_db` and, in steps that add up, as `explained_db`. Empty unless validated."""
    error_parts: pd.DataFrame
    """`error_parts.csv`: each `part` of the error power, as `over_noise_db`, by `scheme` and
    `source`. Empty unless validated, on a link that has such parts."""
    scenario: str
    """The scenario as it was run: TOML text, with every default filled in."""
    info: dict[str, Any]
    """`run.json`: whether the run `finished`, its `points` with their drops, its `notes` and
    `failures`, the `seed`, and the `versions` of the libraries."""
    folder: Path | None
    """Where the results are stored; None for a run without `out`."""
    _views: dict[str, Array] = field(default_factory=dict)
    _read_drops: Callable[[], pd.DataFrame] = pd.DataFrame
    _gains: pd.DataFrame | None = None
    """None for a folder from before `gains.csv`."""
    _traces: dict[str, Trace] = field(default_factory=dict)
    """By the names of their files, where the folder is gone."""
    impairment_costs: pd.DataFrame = field(default_factory=pd.DataFrame, kw_only=True)
    """`impairment_costs.csv`: the bit/s/Hz that each `scheme` gains `without` an impairment, as
    `value`, `low` and `high`. Empty unless validated with `validation.impairment_costs`."""

    def __post_init__(self) -> None:
        """A folder from before these columns gets them, empty."""
        if "caution" not in self.table:
            self.table = self.table.assign(caution="")
        if len(self.verdicts.columns) and "scatter_db" not in self.verdicts:
            self.verdicts = self.verdicts.assign(scatter_db=np.nan)
        if len(self.attribution.columns) and "rate_cost" not in self.attribution:
            self.attribution = self.attribution.assign(rate_cost=np.nan, oscillates=False)

    @cached_property
    def drops(self) -> pd.DataFrame:
        """`drops.csv`: each `drop`'s `value`, under the same columns as in `table`.

        It is read on first use.
        """
        return self._read_drops()

    @cached_property
    def gains(self) -> pd.DataFrame:
        """`gains.csv`: each scheme less the link's baseline, in the `count` drops that both have.

        `low` and `high` bound the 95 % interval. It is empty unless the baseline was run too.
        """
        if self._gains is not None:
            return self._gains
        if self._vocabulary.baseline_among(set(self.table["scheme"])) and self._has_its_drops():
            return gains_of_drops(self.drops, self.swept, self._vocabulary)
        return pd.DataFrame(columns=[*self.swept, *GAIN_COLUMNS])

    def _has_its_drops(self) -> bool:
        means = [name for name, m in self._vocabulary.metrics.items() if m.pooling == "mean"]
        with contextlib.suppress(OSError, KeyError, TypeError, ValueError):
            if not len(self.drops.columns):
                return False
            found, wanted = (t["count"][t["metric"].isin(means)] for t in (self.drops, self.table))
            if found.sum() == wanted.sum():
                return True
        warn("there are no gains, since drops.csv lacks drops: run the same command again")
        return False

    @cached_property
    def power_budget(self) -> pd.DataFrame:
        """`power_budget.csv`: a full-duplex station's levels in dBm, by `scheme` and `stage`.

        They are of the one drop that `info["view"]` names. Empty without such a station.
        """
        rows = []
        for key, levels in self._views.items():
            scheme, _, view = key.partition("|waveform|")
            if stage := stage_of(view):
                dbm = np.where(levels[:-1] > 0, to_dbm(np.maximum(levels[:-1], 1e-300)), np.nan)
                rows.append([scheme, stage[1], *dbm, levels[-1]])
        columns = ["scheme", "stage", *(f"{name}_dbm" for name in COLUMNS[:-1]), COLUMNS[-1]]
        return pd.DataFrame(rows, columns=columns)

    @cached_property
    def _vocabulary(self) -> Vocabulary:
        return _vocabulary_of(self.info)

    @property
    def swept(self) -> list[str]:
        """The swept keys, which are the tables' first columns."""
        return [key for keys in self.info["axes"] for key in keys]

    @property
    def passed(self) -> bool:
        """Whether there are verdicts, all of them agree, and no trial failed."""
        agreed = len(self.verdicts) > 0 and bool((self.verdicts["verdict"] == AGREES).all())
        return agreed and not self.info["failures"]

    @classmethod
    def _read(cls, folder: Path, detach: bool = False) -> Self:
        """An unfinished run's tables are made from its trials. `detach` lets the folder go."""
        try:
            info = json.loads((folder / "run.json").read_text(encoding="utf-8-sig"))
            if info["format"] > FORMAT:
                raise InputError(
                    f"{folder} has format {info['format']}, but this linksim reads up to "
                    f"{FORMAT}: upgrade it"
                )
            if info["finished"]:
                return cls._from_files(folder, folder, info, detach)
            with tempfile.TemporaryDirectory() as scratch:
                info = _tabulate_so_far(folder, Path(scratch), info)
                tables = cls._from_files(folder, Path(scratch), info, True)
                tables.folder = folder
                return tables
        except InputError:
            raise
        except OSError as error:
            raise InputError(
                f"{folder} is not a whole result folder: {error.filename}: {error.strerror}"
            ) from None
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(
                f"a file in {folder} is damaged ({error!r:.200}): run the same command again"
            ) from None

    @classmethod
    def _from_files(cls, folder: Path, tables: Path, info: dict[str, Any], detach: bool) -> Self:
        optional = (tables / f"{name}.csv" for name in ("verdicts", "attribution", "error_parts"))
        verdicts, attribution, parts = (
            _read_csv(p) if p.exists() else pd.DataFrame() for p in optional
        )
        views = {}
        if "view" in info:
            with np.load(folder / "views.npz", allow_pickle=False) as arrays:
                views = dict(arrays)
        drops_file = (tables / "drops.csv").resolve()
        scenario = (folder / "scenario.toml").read_text(encoding="utf-8-sig")
        table, kept = _read_csv(tables / "results.csv"), None if detach else folder
        read = cls(
            table,
            verdicts,
            attribution,
            parts,
            scenario,
            info,
            kept,
            views,
            lambda: _read_csv(drops_file),
        )
        # In an older folder, a file of that name is the user's.
        if tables != folder or "baselines" in info.get("vocabulary", ()):
            read._gains = _read_csv(tables / GAINS) if (tables / GAINS).exists() else None
        if info.get("has_impairment_costs") and (tables / IMPAIRMENT_COSTS).exists():
            read.impairment_costs = _read_csv(tables / IMPAIRMENT_COSTS)
        if detach:
            text = drops_file.read_bytes()
            read._read_drops = lambda: _read_csv(io.BytesIO(text))
        return read


def _vocabulary_of(info: dict[str, Any]) -> Vocabulary:
    """A folder that keeps none is from when all links had the words of the default one."""
    if "baselines" in info.get("vocabulary", ()):
        return Vocabulary.from_description(info["vocabulary"])
    links = entries("link")
    ours = [link for link in links.values() if is_built_in(link)]
    whole = Vocabulary.merged(link.vocabulary() for link in [links[default_link()], *ours])
    own = links[info["link"]].vocabulary() if links.get(info["link"]) in ours else whole
    words = replace(whole, schemes=own.schemes)
    words = Vocabulary.from_description(info["vocabulary"]) if "vocabulary" in info else words
    return replace(words, baselines=whole.baselines, main_metrics=own.main_metrics)


def _tabulate_so_far(folder: Path, scratch: Path, info: dict[str, Any]) -> dict[str, Any]:
    vocabulary = _vocabulary_of(info)
    metrics = vocabulary.metrics
    with contextlib.closing(Store(folder / TRIALS, create=False)) as store:
        pairs = [
            (
                point["values"],
                stored_progress(Series.from_description(point["series"], metrics), store),
            )
            for point in store.fact("plan")["points"]
        ]
        notes = write_tables(scratch, list(pairs[0][0]), pairs, store)
        write_gains(scratch, pairs, store, vocabulary)
        return with_progress(info | {"notes": info["notes"] + notes}, pairs, store)


def _read_csv(path: Path | io.BytesIO) -> pd.DataFrame:
    table = pd.read_csv(
        path,
        dtype=dict.fromkeys(_WORDS, str),
        keep_default_na=False,
        na_values={name: ["nan"] for name in ("gap_db", "scatter_db", "rate_cost")},
        **_EXACT_FLOATS,
    )
    for name in table.select_dtypes(exclude=["number", "bool"]):
        marked = [text for text in table[name].unique() if str(text).startswith("'")]
        if marked:
            table[name] = table[name].replace({text: text[1:] for text in marked})
    return table
