"""From the tables of a Pulseq file to blocks of events, in seconds, Hz and radians."""

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from mrfcore._support.limits import MAX_PULSES, check_limit
from mrfcore._support.values import Array
from mrfcore.scanner.pulseq.events import (
    GAMMA,
    Adc,
    Block,
    Envelope,
    Gradients,
    Pulse,
    Ramps,
    SoftDelay,
)
from mrfcore.scanner.pulseq.modulation import with_position, without_frequency
from mrfcore.scanner.pulseq.text import DAMAGED, MAX_SHAPE_SAMPLES, Sections

MAX_ADC_SAMPLES = 1_000_000
MAX_PULSE_SAMPLES = 1_000_000
# How many numbers and words each line of an extension has.
_EXTENSIONS = {
    "LABELSET": (1, 1),
    "LABELINC": (1, 1),
    "TRIGGERS": (4, 0),
    "DELAYS": (3, 1),
    "ROTATIONS": (4, 0),
}
_INPUT_TRIGGER = 2
_SLACK = 1e-6  # files round times to microseconds


class BlockReader:
    """Builds each event once. `uses_ppm` says whether any depends on the field strength."""

    def __init__(self, sections: Sections, field_strength: float) -> None:
        self._sections, self._hz_per_ppm = sections, GAMMA * 1e-6 * field_strength
        self.uses_ppm = False
        self._new = new = sections.minor >= 5
        if unknown := set(sections.extensions.values()) - set(_EXTENSIONS):
            raise ValueError(f"it uses the extension {min(unknown)}, which mrfcore cannot model")
        self._tables: dict[str, Any] = {
            "RF": sections.table("RF", 10, 1) if new else sections.table("RF", 7),
            "GRADIENTS": sections.table("GRADIENTS", 6 if new else 4),
            "TRAP": sections.table("TRAP", 5),
            "ADC": sections.table("ADC", 8 if new else 5),
            "EXTENSIONS": sections.table("EXTENSIONS", 3),
            "SHAPES": sections.shapes(),
        } | {name: sections.table(name, *shape) for name, shape in _EXTENSIONS.items()}
        self._definitions = sections.pairs("DEFINITIONS")
        self._n_samples = 0
        self._positions: dict[tuple, Pulse] = {}
        for name in ("block", "placed", "pulse", "envelope", "gradients", "ramps", "adc", "raster"):
            setattr(self, f"_{name}", cache(getattr(self, f"_{name}")))

    def blocks(self) -> tuple[Block, ...]:
        rows = self._sections.table("BLOCKS", 7)
        if not rows:
            raise ValueError(f"{DAMAGED}: it has no blocks")
        check_limit("pulses", sum(row[1] != 0 for row in rows.values()), MAX_PULSES)
        check_limit("readouts", sum(row[5] != 0 for row in rows.values()), MAX_PULSES)
        return tuple(self._block(*row) for row in rows.values())

    def _entry(self, table: str, index: float) -> Any:
        if index not in self._tables[table]:
            raise ValueError(f"{DAMAGED}: [{table}] lacks entry {index:g}")
        return self._tables[table][int(index)]

    def _raster(self, name: str) -> float:
        try:
            raster = float(self._definitions[name])
        except (KeyError, ValueError):
            raster = 0.0
        if not 1e-9 <= raster <= 1e-3:
            raise ValueError(f"its definition {name} is missing, or is no raster time in seconds")
        return raster

    def _count(self, n_samples: int) -> None:
        self._n_samples += n_samples
        check_limit("samples of RF and gradient waveforms", self._n_samples, 2 * MAX_SHAPE_SAMPLES)

    def _block(self, ticks: float, rf: float, *others: float) -> Block:
        x, y, z, adc_id, extension = others
        found = self._extensions(extension, is_delay=not any((rf, x, y, z, adc_id)))
        rotation = next((index for name, index, _ in found if name == "ROTATIONS"), 0)
        gradients = self._gradients(x, y, z, rotation)
        pulse = self._placed(rf, gradients) if rf else None
        adc = self._adc(adc_id) if adc_id else None
        duration = ticks * self._raster("BlockDurationRaster")
        end = max(gradients.end, pulse.envelope.end if pulse else 0, adc.end if adc else 0)
        if ticks < 0 or end > duration + _SLACK:
            raise ValueError(
                f"{DAMAGED}: a block of {duration * 1e3:g} ms has events until {end * 1e3:g} ms"
            )
        if pulse and adc and adc.start < pulse.envelope.end - _SLACK:
            raise ValueError("it has an ADC during or before the pulse of the same block")
        labels = tuple((e[1], int(e[0]), n == "LABELINC") for n, _, e in found if "LABEL" in n)
        trigger = any(name == "TRIGGERS" and e[0] == _INPUT_TRIGGER for name, _, e in found)
        soft = next(
            (SoftDelay(e[3], e[1] * 1e-6, e[2]) for n, _, e in found if n == "DELAYS"), None
        )
        if soft and (abs(soft.factor) < 1e-9 or end):
            raise ValueError(f"{DAMAGED}: soft delay {soft.hint} has a factor of 0, or has events")
        return Block(duration, gradients, pulse, adc, labels, trigger, soft)

    def _extensions(self, index: float, is_delay: bool) -> list[tuple[str, float, list]]:
        """The name, id and entry of each extension in a block's list."""
        found: list[tuple[str, float, list]] = []
        for _ in range(100):
            if not index:
                return found
            kind, reference, index = self._entry("EXTENSIONS", index)
            if name := self._sections.extensions.get(kind):
                found.append((name, reference, self._entry(name, reference)))
            # In format 1.4 pypulseq leaves a soft delay undefined, and interpreters pass over it.
            elif self._new or not is_delay:
                raise ValueError(f"{DAMAGED}: it does not define extension {kind:g}")
        raise ValueError(f"{DAMAGED}: a list in [EXTENSIONS] does not end")

    def _offsets(self, values: list[float]) -> tuple[float, float]:
        """Frequency and phase. In 1.5, parts in ppm and in rad/MHz come first."""
        ppm, per_mhz, frequency, phase = values if self._new else (0.0, 0.0, *values)
        self.uses_ppm |= bool(ppm or per_mhz)
        return frequency + ppm * self._hz_per_ppm, phase + per_mhz * self._hz_per_ppm

    def _placed(self, index: float, gradients: Gradients) -> Pulse:
        pulse = self._pulse(index)
        key = pulse.envelope, gradients, pulse.frequency
        if key not in self._positions:
            self._count(pulse.envelope.samples.size // 10)
            self._positions[key] = with_position(pulse, gradients)
        like = self._positions[key]
        if like.demodulated is None:
            return pulse
        return replace(pulse, position=like.position, demodulated=like.demodulated)

    def _pulse(self, index: float) -> Pulse:
        row = self._entry("RF", index)
        if self._new:
            shape, offsets, use = (*row[1:4], row[5], row[4]), row[6:10], row[10]
        else:
            shape, offsets, use = (*row[1:5], None), row[5:], "u"
        (envelope, inherent), (frequency, phase) = self._envelope(*shape), self._offsets(offsets)
        return Pulse(envelope, row[0], frequency + inherent, phase, use)

    def _envelope(
        self, size_id: float, phase_id: float, time_id: float, delay_us: float, centre_us: Any
    ) -> tuple[Envelope, float]:
        """The shape, and the frequency offset in Hz that was part of it."""
        raster, size = self._raster("RadiofrequencyRasterTime"), self._entry("SHAPES", size_id)
        samples = size * np.exp(2j * np.pi * self._like(size, phase_id)) if phase_id else size + 0j
        ticks = self._times(size, time_id) if time_id else np.arange(size.size) + 0.5
        n = int(np.ceil(ticks[-1] - 1e-6))
        check_limit("samples in one RF pulse", n, MAX_PULSE_SAMPLES)
        self._count(n)
        if time_id:
            samples = np.interp(np.arange(n) + 0.5, ticks, samples, left=0, right=0)
        peak = ticks[np.abs(size) >= 0.99999 * np.abs(size).max()]
        centre = (peak[0] + peak[-1]) / 2 * raster if centre_us is None else centre_us * 1e-6
        if delay_us < 0 or n < 1 or not 0 <= centre <= n * raster + _SLACK:
            raise ValueError(f"{DAMAGED}: a pulse has an impossible delay, length or centre")
        start = delay_us * 1e-6
        return without_frequency(Envelope(samples, raster, start, start + centre))

    def _like(self, shape: Array, index: float) -> Array:
        if (other := self._entry("SHAPES", index)).size != shape.size:
            raise ValueError(f"{DAMAGED}: shape {index:g} should have {shape.size} samples")
        return other

    def _times(self, shape: Array, index: float) -> Array:
        ticks = self._like(shape, index)
        if ticks.size < 2 or ticks[0] < 0 or (np.diff(ticks) < 0).any():
            raise ValueError(f"{DAMAGED}: the times in shape {index:g} do not rise")
        return ticks

    def _gradients(self, x: float, y: float, z: float, rotation: float) -> Gradients:
        axes = tuple(self._ramps(index) if index else None for index in (x, y, z))
        if not rotation:
            return Gradients(axes)
        quaternion = self._entry("ROTATIONS", rotation)
        if abs(np.linalg.norm(quaternion) - 1) > 1e-2:
            raise ValueError(f"{DAMAGED}: rotation {rotation:g} is not a unit quaternion")
        return Gradients(axes, Rotation.from_quat(quaternion, scalar_first=True).as_matrix())

    def _ramps(self, index: float) -> Ramps:
        if index in self._tables["TRAP"]:
            amplitude, *spans, delay = self._entry("TRAP", index)
            times, values = np.cumsum([0, *spans]) * 1e-6, amplitude * np.array([0, 1, 1, 0])
        else:
            amplitude, *ends, shape_id, time_id, delay = self._entry("GRADIENTS", index)
            values = amplitude * self._entry("SHAPES", shape_id)
            self._count(n := values.size)
            if time_id > 0:
                ticks = self._times(values, time_id)
            else:  # samples are at the middle of each interval, and if oversampled at its edges too
                ticks = np.arange(n + 2) / 2 if time_id else np.r_[0, np.arange(n) + 0.5, n]
                first, last = ends or 1.5 * values[[0, -1]] - 0.5 * values[[1 % n, -2 % n]]
                values = np.r_[first, values, last]
            times = ticks * self._raster("GradientRasterTime")
        if delay < 0 or (np.diff(times) < 0).any():
            raise ValueError(f"{DAMAGED}: gradient {index:g} has a negative time")
        return Ramps(times + delay * 1e-6, values)

    def _adc(self, index: float) -> Adc:
        n, dwell_ns, delay_us, *rest = self._entry("ADC", index)
        check_limit("samples in one ADC", n, MAX_ADC_SAMPLES)
        if n < 1 or n % 1 or dwell_ns <= 0 or delay_us < 0:
            raise ValueError(f"{DAMAGED}: ADC {index:g} has an impossible count, dwell or delay")
        modulation = self._like(np.empty(int(n)), rest[4]) if self._new and rest[4] else None
        return Adc(int(n), dwell_ns * 1e-9, delay_us * 1e-6, *self._offsets(rest[:4]), modulation)
