"""The readouts that follow the fingerprint to measure B0, B1 and the gradients.

They come last, so they cannot disturb it. All are labelled NAV, and the label SET gives the part:

    B0            low-resolution spirals at three echo times, which ECO counts
    B1            the same after a Bloch-Siegert pulse, above (ECO 0) and below (ECO 1) resonance
    thin slices   the fingerprint's own waveforms at half amplitude and with both polarities, along
                  the normal of thin slices off the centre (Duyn et al., JMR 132, 1998)
"""

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import dataclass
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.signal.windows import tukey

from mrfcore.physics.spiral import spiral
from mrfcore.scanner.pulseq.events import GAMMA
from mrfcore.scanner.pulseq.nerves import along_z
from mrfcore.scanner.pulseq.spirals import Spirals

if TYPE_CHECKING:
    from mrfcore.scanner.pulseq.builder import Builder

B0, B1, THIN_SLICES = 1, 2, 3
LONGEST = 3.0  # seconds
_RECOVERY, _SHORTEST_RECOVERY = 0.5, 0.1  # seconds after the fingerprint
_FLIP = np.radians(15)
_MATRIX, _INTERLEAVES = 80, 16
_ECHO_SPACING = 1.15e-3  # in which fat turns by half a circle at 3 T
_SPOILING = np.radians(117)
_OFFSET, _AMPLITUDE, _DURATION = 4000.0, 400.0, 4.8e-3  # of the Bloch-Siegert pulse: Hz, Hz and s
_DIRECTIONS = np.radians([0, 90, 45, 135])
_POSITIONS = (0.07, -0.07, 0.15, -0.15)  # of the field of view
_GENTLE = 0.7  # of the lowest slew rate in the fingerprint


@dataclass(frozen=True)
class _Wait:
    ticks: int


# A TR is its `shape`, which GE plays as one segment, and its blocks.
_Tr = tuple[tuple, list[Any]]


def add_calibration(builder: "Builder", add: Callable[..., None], segment: Callable) -> None:
    """Append as much of the calibration as fits in `LONGEST` seconds, with B1 the first to go."""
    import pypulseq as pp  # slow to import

    timing, maker = builder.scanner.timing, _Maker(builder)

    def ticks(block: Any) -> int:
        return block.ticks if isinstance(block, _Wait) else timing.ticks(pp.calc_duration(*block))

    b0, b1 = list(maker.b0()), list(maker.b1())
    for fields, n_directions, n_positions in ((b0 + b1, 4, 4), (b0, 4, 4), (b0, 4, 2), (b0, 3, 2)):
        trs = fields + list(maker.thin_slices(n_directions, n_positions))
        busy = sum(ticks(block) for _, blocks in trs for block in blocks) * timing.raster
        spare = LONGEST - busy - (len(trs) + 1) * timing.segment_gap - timing.raster
        if spare >= _SHORTEST_RECOVERY:
            break
    else:
        raise ValueError(
            f"with readouts this long, the calibration does not fit in {LONGEST:g} s: raise "
            "--n-interleaves, or leave out --calibration and give maps a --girf"
        )
    numbers: dict[tuple, int] = {}
    first = builder.trajectory.n_interleaves + 3
    labels = [pp.make_label(name, "SET", value) for name, value in (("NAV", 1), ("REP", 0))]
    add(*labels, *segment(first), ticks=timing.ticks(min(spare, _RECOVERY)))
    for shape, (start, *blocks) in trs:
        add(*start, *segment(first + 1 + numbers.setdefault(shape, len(numbers))))
        for block in blocks:
            add(*() if isinstance(block, _Wait) else block, ticks=ticks(block))


class _Maker:
    """The TRs of each part, from pypulseq's events."""

    def __init__(self, builder: "Builder") -> None:
        import pypulseq

        self._pp, self._builder, scanner = pypulseq, builder, builder.scanner
        self._pulses, self._timing, self._count = builder.pulses, scanner.timing, 0
        self._reach = float(np.abs(builder.trajectory.k).max())
        before = along_z([self._pulses.select, self._pulses.rephase], self._timing.raster)
        coarse = spiral(min(_MATRIX, max(2 * round(self._reach), 8)), _INTERLEAVES)
        self._spirals = Spirals(scanner, coarse, before)
        slew = min(*self._pulses.slews.values(), *builder.spirals.slews.values())
        self._system = scanner.options(_GENTLE * slew)

    def b0(self) -> Iterator[_Tr]:
        step = self._timing.ticks(_ECHO_SPACING)
        for interleaf, echo in product(range(_INTERLEAVES), range(3)):
            waits = _Wait(2 + echo * step), _Wait(2 + (2 - echo) * step)
            yield self._spiral_tr(B0, interleaf, echo, *waits)

    def b1(self) -> Iterator[_Tr]:
        """The slice is rephased only after the pulse, which crushes whatever that excites."""
        raster, rf = self._system.rf_raster_time, self._pulses.rf
        peak = min(_AMPLITUDE, 0.99e-6 * GAMMA * self._builder.scanner.max_b1_ut)
        n = round(self._timing.ticks(_DURATION) * self._timing.raster / raster)
        options = {"no_signal_scaling": True, "delay": rf.delay, "use": "preparation"}
        pulses = [
            self._pp.make_arbitrary_rf(
                peak * tukey(n, 1 / 3), 0.0, freq_offset=offset, system=self._system, **options
            )
            for offset in (_OFFSET, -_OFFSET)
        ]
        for interleaf, side in product(range(_INTERLEAVES), range(2)):
            yield self._spiral_tr(B1, interleaf, side, [pulses[side]], _Wait(2))

    def thin_slices(self, n_directions: int, n_positions: int) -> Iterator[_Tr]:
        """Off-resonance moves a slice with the polarity of its gradient, so both are played."""
        pp, spirals, fov = self._pp, self._builder.spirals, self._builder.field_of_view
        thickness = 0.75 * fov / self._reach
        duration = max(1e-3, 2 / (0.9 * self._system.max_grad * thickness))
        rf, select, rephase = pp.make_sinc_pulse(
            _FLIP,
            apodization=0.5,
            delay=self._pulses.rf.delay,
            duration=2 * self._timing.raster * self._timing.ticks(duration / 2),
            slice_thickness=thickness,
            time_bw_product=2,
            return_gz=True,
            system=self._system,
            use="excitation",
        )
        select.delay = rf.delay - select.rise_time  # pypulseq may round it up
        waveforms = enumerate(spirals.interleaves[0])
        for (w, waveform), angle in product(waveforms, _DIRECTIONS[:n_directions]):
            reads = {sign: self._along(waveform, angle, sign / 2) for sign in (1, -1)}
            for position in _POSITIONS[:n_positions]:
                for polarity, sign in ((1, 1), (1, -1), (-1, -1), (-1, 1)):
                    pulse = copy(rf)
                    pulse.freq_offset = polarity * select.amplitude * position * fov
                    pulse.phase_offset = -2 * np.pi * pulse.freq_offset * rf.center % (2 * np.pi)
                    yield (
                        (THIN_SLICES, w, angle),
                        [
                            [pulse, *self._along(select, angle, polarity)],
                            self._along(rephase, angle, polarity),
                            _Wait(self._timing.ticks(2e-4)),
                            [*reads[sign], spirals.adc, *self._labels(THIN_SLICES, w, 0)],
                            [self._pulses.crusher],
                            _Wait(2),
                        ],
                    )

    def _spiral_tr(self, part: int, interleaf: int, echo: int, before: Any, after: _Wait) -> _Tr:
        """An RF-spoiled TR on the fingerprint's slice. `before` is the block after its pulse."""
        pulses, rf, adc = self._pulses, copy(self._pulses.rf), copy(self._spirals.adc)
        rf.signal, self._count = pulses.rf.signal * _FLIP, self._count + 1
        phase = _SPOILING * self._count * (self._count + 1) / 2 % (2 * np.pi)
        rf.phase_offset = adc.phase_offset = phase
        middle = [before, [pulses.rephase], _Wait(2)] if part == B1 else [[pulses.rephase], before]
        read = [*self._spirals.interleaves[interleaf], adc, *self._labels(part, interleaf, echo)]
        return (part, interleaf), [[rf, pulses.select], *middle, read, [pulses.crusher], after]

    def _labels(self, part: int, line: int, echo: int) -> list[Any]:
        values = {"SET": part, "LIN": line, "ECO": echo}
        return [self._pp.make_label(name, "SET", value) for name, value in values.items()]

    def _along(self, gradient: Any, angle: float, scale: float) -> list[Any]:
        """`gradient` times `scale`, turned to `angle` radians from x in the plane."""
        events = []
        for channel, share in (("x", np.cos(angle)), ("y", np.sin(angle))):
            if abs(share) > 1e-9:
                events.append(self._pp.scale_grad(gradient, scale * share))
                events[-1].channel = channel
                for key in ("id", "shape_IDs"):  # those of the fingerprint's event
                    vars(events[-1]).pop(key, None)
        return events
