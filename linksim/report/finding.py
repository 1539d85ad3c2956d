"""What a run found, in a sentence or two. The terminal, the page and a notebook open with it."""

from dataclasses import dataclass

from linksim.measure.intervals import Estimate
from linksim.model.vocabulary import lowered
from linksim.report import names
from linksim.report.closeness import Gap, wide_gaps
from linksim.report.estimates import Estimates, Row, estimate_of, main_metric, percent
from linksim.report.number_text import estimate_text, gain_text, has_interval, value_text
from linksim.report.points import spelled, telling_keys
from linksim.report.verdicts import outcome
from linksim.results.tables import Tables

# A plain run has no verdicts. Its formula agrees if it is this close to the measurement.
_CLOSE, _CLOSE_ERRORS, _CLOSE_DB = 0.05, 0.1, 0.25
# Near 1/2 a bit error rate hardly moves with the SINR: this share of the way there is 0.5 dB.
_CLOSE_TO_GUESSING = 0.05
# Of a scheme's own value: a gain near 0 cannot be held to a share of itself.
_CLOSE_TO_NO_GAIN = 0.01
_MOST_SCHEMES = 4
_LONGEST_VALUE = 60


def finding(results: Tables) -> str:
    """A validation's outcome, and the main metric's gain over the baseline or else its value."""
    if not (metric := main_metric(results)):
        return "No drop is done yet."
    found = _Finding(results, metric, Estimates.of(results, metric), telling_keys(results))
    return " ".join(filter(None, [outcome(results), found.text()]))


def changes(results: Tables) -> str:
    """Empty for a folder that has no record of them."""
    if (changed := results.info.get("changes")) is None:
        return ""
    # A block's parameters stand in brackets behind its model.
    found: dict[str, list[str]] = {}
    for key, whole in changed.items():
        text = whole if len(whole) <= _LONGEST_VALUE else f"{whole[:25]} … {whole[-30:]}"
        table, _, name = key.rpartition(".")
        if f"{table}.model" in found and table != "channels":
            found[f"{table}.model"].append(f"{name} = {text}")
        else:
            found[key] = [f"{key} = {text}"]
    settings = [first + f" ({', '.join(more)})" * bool(more) for first, *more in found.values()]
    swept = f" Swept: {', '.join(results.swept)}." * bool(results.swept)
    return f"Changed from the defaults: {', '.join(settings) or 'nothing'}.{swept}"


def failures(results: Tables) -> list[str]:
    """Each failed trial, and how to repeat it."""
    lines = []
    for each in results.info["failures"]:
        first, last = each["first_drop"], each["first_drop"] + each["drops"] - 1
        repeat = each["repeat"] if results.folder else f"first_drop = {first}, at {each['values']}"
        lines.append(
            f"drops {first} to {last} failed and are left out: {each['error']}. "
            f"To repeat them alone: {repeat}"
        )
    return lines


def extent(results: Tables) -> str:
    """The link, and how much was run."""
    info, points = results.info, results.info["points"]
    drops = sum(point["drops"] for point in points)
    at = f" at {len(points):,} points" * (len(points) > 1)
    return f"{info['link']} link, {drops:,} drop{'s' * (drops != 1)}{at}, seed {info['seed']}"


@dataclass(frozen=True)
class _Finding:
    results: Tables
    name: str
    found: Estimates
    keys: list[str]
    """The swept keys by which a point is named."""

    def text(self) -> str:
        """Of the first scheme; at one point without a baseline, of the first few."""
        source = self.found.source
        every = [row for row in self.found.gains if row["source"] == source]
        every = every or [row for row in self.found.values if row["source"] == source]
        about = (every[0]["scheme"], every[0].get("against"))
        rows = [row for row in every if (row["scheme"], row.get("against")) == about]
        at = self._point(rows[0])
        if is_sweep := len(rows) > 1:
            said = self._range(rows)
        elif "against" in rows[0]:
            said = self._gain(rows[0])
        else:
            rows = [row for row in every if self._point(row) == at][:_MOST_SCHEMES]
            said = self._values(rows)
        parts = [
            "so far" * (not self.results.info["finished"]),
            f"by the {names.SOURCES[source]}" * (source != "waveform"),
            said + f" ({at})" * bool(at and not is_sweep),
        ]
        text = ", ".join(filter(None, parts)) + self._formula(rows, is_sweep)
        starts_with_name = text.startswith(f"{self._scheme(rows[0])} ")
        return (text if starts_with_name else names.capitalised(text)) + "."

    # The words

    @property
    def _noun(self) -> str:
        label = names.metric_label(self.results, self.name)
        return lowered(label.removesuffix(f" ({self.found.metric.unit})"))

    def _scheme(self, row: Row) -> str:
        return names.words_of(self.results).scheme(row["scheme"])

    def _within(self, scheme: str) -> str:
        return self.results._vocabulary.in_a_sentence(scheme)

    def _point(self, row: Row) -> str:
        point = {key: row[key] for key in self.keys if key != "schemes"}
        return names.words_of(self.results).settings(point)

    def _unit(self, row: Row) -> str:
        unit = self.found.metric.unit
        if "against" in row:
            unit = names.gain_unit(self.found.metric)
        elif self.found.metric.is_at_floor(row["value"]):
            unit = ""
        return f" {unit}" * bool(unit)

    def _number(self, row: Row, at: str = "") -> str:
        metric, estimate, share = self.found.metric, estimate_of(row), None
        if "against" in row:
            text, share = gain_text(metric, estimate), self.found.share_of(row)
        else:
            text = estimate_text(metric, estimate, row["count"])
        aside = "; ".join(filter(None, ["" if share is None else percent(share, "+"), at]))
        return text + self._unit(row) + self._ifs(row) + f" ({aside})" * bool(aside)

    def _ifs(self, row: Row) -> str:
        """What a number must not go without."""
        is_mean = self.found.metric.pooling == "mean"
        terms = self.found.terms(row) if "against" in row and is_mean else []
        text = names.CAUTION_MARK * bool(self.found.caution_on(row))
        if not has_interval(estimate_of(row)):
            return f"{text} in a single drop"
        if any(each["count"] != row["count"] for each in terms):
            return f"{text} in the {row['count']:,} drop{'s' * (row['count'] > 1)} that both have"
        return text

    # The sentences

    def _gain(self, row: Row) -> str:
        metric, (value, low, high) = self.found.metric, estimate_of(row)
        ours, theirs = self._within(row["scheme"]), self._within(row["against"])
        rounding = 1e-9 * max((abs(term["value"]) for term in self.found.terms(row)), default=0)
        if max(abs(low), abs(high)) <= rounding:
            return f"{ours} and {theirs} have the same {self._noun}"
        if low <= 0 <= high and has_interval(estimate_of(row)):
            return (
                f"{ours} and {theirs} cannot be told apart in {self._noun}: the difference is "
                f"{self._number(row)}"
            )
        size = Estimate(value, low, high) if value > 0 else Estimate(-value, -high, -low)
        amount, share = gain_text(metric, size, "") + self._unit(row), self.found.share_of(row)
        end = ("" if share is None else f" ({percent(abs(share))})") + self._ifs(row)
        if "bit/s" in metric.unit and metric.summed:
            whom = " its users together" * self._noun.startswith("sum ")
            return (
                f"{ours} gives{whom} {amount} {'more' if value > 0 else 'less'} than {theirs}{end}"
            )
        way = "higher" if value > 0 else "lower"
        return f"the {self._noun} of {ours} is {amount} {way} than that of {theirs}{end}"

    def _values(self, rows: list[Row]) -> str:
        each = [self._number(row) + self._whose(row, "for") for row in rows]
        listed = " and ".join(filter(None, [", ".join(each[:-1]), each[-1]]))
        return f"the {self._noun} is {listed}"

    def _whose(self, row: Row, word: str) -> str:
        """Nothing for a link that has only one scheme."""
        is_alone = names.words_of(self.results).is_only_scheme(row["scheme"])
        return f" {word} {self._within(row['scheme'])}" * (not is_alone)

    def _range(self, rows: list[Row]) -> str:
        least, most = (pick(rows, key=lambda row: row["value"]) for pick in (min, max))
        what = f"the {self._noun}{self._whose(least, 'of')}"
        if "against" in least:
            ours, theirs = self._within(least["scheme"]), self._within(least["against"])
            what = f"the gain in {self._noun} of {ours} over {theirs}"
            if self.found.metric.pooling == "errors":
                what = f"the {self._noun} of {ours} minus that of {theirs}"
        if least is most:
            return f"{what} is {self._number(least)} at all {len(rows):,} points"
        # In the sweep's order, so that a falling curve reads as one.
        start, end = sorted((least, most), key=rows.index)
        ends = (self._number(row, self._point(row)) for row in (start, end))
        return f"over {len(rows):,} points, {what} ranges from {next(ends)} to {next(ends)}"

    # The formula beside the measurement

    def _formula(self, rows: list[Row], is_sweep: bool) -> str:
        """A validation has its verdicts for that."""
        if self.found.source != "waveform" or len(self.results.verdicts):
            return ""
        pairs = [(row, said) for row in rows if (said := self.found.like(row, source="formula"))]
        if not pairs or (len(pairs) < len(rows) and not is_sweep):
            return ""
        apart = [found for pair in pairs if (found := self._apart(*pair))]
        off = [pair for pair in apart if not self._is_inside(*pair)]
        gap = None if off else self._widest_gap([row for row, _ in pairs])
        if not is_sweep:
            given = " and ".join(self._predicted(said) for _, said in pairs)
            if gap:
                return f"; the formula gives {given}, but {self._gap(gap)}"
            if not apart:
                return f"; the formula agrees ({given})"
            if apart[0][0] not in rows:
                return f"; the formula gives {self._against(*apart[0])}"
            verb = "gives a gain of" if "against" in rows[0] else "gives"
            return f"; the formula {verb} {given}" + ", which is within the interval" * (not off)
        if gap:
            at = self._point({key: gap.point[key] for key in self.keys})
            return f". The formula gives much the same, but {self._gap(gap)} ({at})"
        if not off:
            how = ", or lies within the interval," * bool(apart)
            where = "every point" if len(pairs) == len(rows) else "the points that have one"
            return f"; the formula agrees{how} at {where}"
        row, said = max(off, key=lambda pair: self._distance(*pair))
        return (
            f". The formula differs at {len(off):,} of {len(pairs):,} points; at worst it gives "
            f"{self._against(row, said)} ({self._point(row)})"
        )

    def _widest_gap(self, rows: list[Row]) -> Gap | None:
        terms = [t for row in rows for t in (self.found.terms(row) if "against" in row else [row])]
        swept = self.results.swept
        about = [(spelled({key: row[key] for key in swept}), row["scheme"]) for row in terms]
        gaps = wide_gaps(self.results, {row["scheme"] for row in terms})
        return next((gap for gap in gaps if (gap.point, gap.scheme) in about), None)

    def _gap(self, gap: Gap) -> str:
        label = names.metric_label(self.results, gap.metric).rpartition(" (")[0] or gap.metric
        what = f"its {lowered(label)}{self._whose({'scheme': gap.scheme}, 'for')}"
        if gap.is_scatter:
            return f"{what} is off by {gap.decibels:.1f} dB rms from drop to drop"
        way = "above" if gap.decibels > 0 else "below"
        return f"{what} is {abs(gap.decibels):.1f} dB {way} the measured one"

    def _against(self, row: Row, said: Row) -> str:
        whose = "" if "against" in row else self._whose(row, "for")
        return f"{self._predicted(said)}{whose} against {self._predicted(row)} measured"

    def _predicted(self, row: Row) -> str:
        text = value_text(self.found.metric, row["value"])
        return "+" * ("against" in row and text[0].isdigit() and row["value"] > 0) + text

    def _apart(self, row: Row, said: Row) -> tuple[Row, Row] | None:
        """These two, unless they are close. A gain may be close by errors that cancel, and so
        its two schemes have to be close as well."""
        terms = self.found.terms(row) if "against" in row else []
        least = _CLOSE_TO_NO_GAIN * max((abs(term["value"]) for term in terms), default=0)
        if not self._is_close(row, said, least):
            return row, said
        pairs = ((term, self.found.like(term, source="formula")) for term in terms)
        return next(((a, b) for a, b in pairs if b and not self._is_close(a, b, 0)), None)

    def _is_close(self, row: Row, said: Row, least: float) -> bool:
        metric, gap = self.found.metric, abs(row["value"] - said["value"])
        if metric.pooling == "mean" and row["count"] != said["count"]:
            return False  # they are of different drops
        if metric.pooling == "power" or metric.unit.startswith("dB"):
            return bool(gap <= _CLOSE_DB)
        if self.name in ("ber", "ber_raw") and "against" not in row:
            steep = max(_CLOSE_TO_GUESSING * (0.5 - row["value"]), 1e-3)
            return bool(gap <= min(_CLOSE_ERRORS * row["value"], steep))
        share = _CLOSE_ERRORS if metric.pooling == "errors" else _CLOSE
        return bool(gap <= max(share * abs(row["value"]), least))

    def _is_inside(self, row: Row, said: Row) -> bool:
        """Only counted errors are so noisy that the same drops may give quite another number."""
        return self.found.metric.pooling == "errors" and row["low"] <= said["value"] <= row["high"]

    def _distance(self, row: Row, said: Row) -> float:
        gap = abs(row["value"] - said["value"])
        if self.found.metric.pooling == "errors":
            return float(gap / max(abs(row["value"]), abs(said["value"]), 1e-300))
        return float(gap)
