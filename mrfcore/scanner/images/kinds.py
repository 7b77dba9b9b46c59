"""The table of maps: how each is stored and drawn. A further map is one more line."""

from dataclasses import dataclass

from mrfcore._support.values import Array
from mrfcore.scanner.images.maps import Maps


@dataclass(frozen=True)
class MapKind:
    """`name` is the field of `Maps` and the file's stem. A map without a `title` is not drawn.

    `window` is the range of the colour scale in `unit`. Without one it follows the values.
    """

    name: str
    unit: str
    title: str = ""
    colours: str = "gray"
    window: tuple[float, float] | None = None

    @property
    def file(self) -> str:
        return f"{self.name}.nii.gz"


MAP_KINDS = (
    MapKind("t1", "ms", "T1 (ms)", "cmc.lipari", (0, 3000)),
    MapKind("t2", "ms", "T2 (ms)", "cmc.navia", (0, 150)),
    MapKind("m0", "arbitrary", "M0"),
    MapKind("b1", "ratio", "B1 (ratio to nominal)", "cmc.vik", (0.6, 1.4)),
    MapKind("b0", "Hz", "B0 (Hz)", "cmc.vik"),
    MapKind("quality", "ratio", "quality of the match", "gray", (0.95, 1)),
    MapKind("t1_sd", "ms"),
    MapKind("t2_sd", "ms", "SD of T2 (ms)", "cmc.navia", (0, 5)),
    MapKind("bound_pool", "ratio", "bound pool (ratio to free water)", "cmc.batlow", (0, 0.3)),
)


def present_maps(maps: Maps) -> dict[MapKind, Array]:
    """The maps that `maps` has, each in its kind's unit."""
    return {
        kind: values * (1e3 if kind.unit == "ms" else 1)
        for kind in MAP_KINDS
        if (values := getattr(maps, kind.name, None)) is not None
    }
