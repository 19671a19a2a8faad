"""Check and code the times and the status."""

import numpy as np

from ...errors import DataError
from ...numerics.arrays import Array
from ..evaluation.source import Source
from ..evaluation.values import Value, numbers
from ..limits import check_magnitude
from ..messages import count, literal, values_of
from ..syntax.parser import Node
from ..syntax.surv import Surv
from .model_frame import ModelFrame

TIE_TOLERANCE = 1e-10


def read_outcome(
    surv: Surv, frame: ModelFrame, source: Source
) -> tuple[Array | None, Array, Array]:
    """The entry times, if any, the exit times and the event indicator."""
    time = _times(surv.time, frame)
    event = _events(surv.status, frame, source)
    if surv.entry is None:
        return None, snap_ties(time), event
    entry, time = np.split(snap_ties(np.concatenate([_times(surv.entry, frame), time])), 2)
    if len(bad := np.flatnonzero(entry >= time)):
        raise DataError(
            f"The entry time `{surv.entry.label}` is not before the exit time "
            f"`{surv.time.label}` in {count(len(bad), 'row')}, first at position "
            f"{frame.rows[bad[0]]} ({entry[bad[0]]:g} >= {time[bad[0]]:g}). Correct or remove "
            "those rows, and check that the order is Surv(entry, exit, status)."
        )
    return entry, time, event


def snap_ties(times: Array) -> Array:
    """A copy in which times that differ only by rounding take the smallest of their values.

    The tolerance is relative to each time itself, so a few huge times don't merge the small ones.
    """
    times = times + 0.0
    ordered = np.sort(times)
    gaps = np.diff(ordered)
    close = np.flatnonzero((gaps > 0) & (gaps <= TIE_TOLERANCE * ordered[1:]))
    if len(close) == 0:
        return times
    moved, below = ordered[close + 1], ordered[close]
    starts = np.append(True, below[1:] != moved[:-1])
    target = np.maximum.accumulate(np.where(starts, below, 0.0))
    # A long run of tiny gaps is a finely measured scale, which must not collapse to a point.
    near = moved - target <= TIE_TOLERANCE * moved
    moved, target = moved[near], target[near]
    index = np.minimum(np.searchsorted(moved, times), len(moved) - 1)
    hit = moved[index] == times
    times[hit] = target[index[hit]]
    return times


def _times(node: Node, frame: ModelFrame) -> Array:
    value = frame.values[node]
    if value.kind == "date":
        raise DataError(
            f"The time `{node.label}` holds dates, and a duration is needed. Subtract the start "
            f"of follow-up, as in Surv({node.text} - start_date, status), which gives days."
        )
    if value.kind == "logical":
        raise DataError(
            f"The time `{node.label}` is true or false. The order is Surv(time, status)."
        )
    times = numbers(value)
    if len(bad := np.flatnonzero(times < 0)):
        raise DataError(
            f"The time `{node.label}` is negative in {count(len(bad), 'row')}, first at position "
            f"{frame.rows[bad[0]]} ({times[bad[0]]:g}). Correct or remove those rows."
        )
    check_magnitude(node.label, float(times.max()))
    return times


def _events(node: Node, frame: ModelFrame, source: Source) -> Array:
    value = frame.values[node]
    if value.kind == "logical":
        code, reading = 1, f"Event: `{node.label}` is true."
    else:
        # The coding is read from the whole column, so that dropping rows cannot change it.
        whole = source.value(node.value) if node.kind == "name" else value
        code = _event_code(node, whole)
        reading = f"Event: `{node.label}` = {code}; censored: {code - 1}."
    event = value.data == code
    if not event.any():
        compared = [source.value(name) for name in node.names]
        held = [f" `{v.label}` holds {values_of(v.present())}." for v in compared if v.by_row]
        raise DataError(
            f"There are no events: `{node.label}` marks none of the {len(event):,} rows used."
            f"{''.join(held[:2])} Check which value stands for the event."
        )
    source.log.note(reading)
    return event


def _event_code(node: Node, value: Value) -> int:
    if not value.has_levels:
        data = numbers(value)
        for code in (1, 2):
            if ((data == code) | (data == code - 1) | np.isnan(data)).all():
                return code
    present = sorted(value.present()) if value.kind == "text" else value.present()
    example = 1 if 1 in present else present[-1]
    order = " Check too that the status is the last argument." if len(present) > 10 else ""
    raise DataError(
        f"The status `{node.label}` has the {'levels' if value.has_levels else 'values'} "
        f"{values_of(present)}, and must be numbers coded 0/1 or 1/2, or boolean. Say which "
        f"value is the event, as in Surv(time, {node.text} == {literal(example)}).{order}"
    )
