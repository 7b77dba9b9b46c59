"""The explorer's results: the picture, the tables, and the choice of a voxel."""

import ipywidgets as widgets
import numpy as np
from scipy.ndimage import distance_transform_edt

from mrfcore._support.values import Array
from mrfcore.physics.scene import Scene
from mrfcore.scanner.phantom.head import scored_tissues
from mrfcore.workbook.explorer.actions import alert
from mrfcore.workbook.explorer.figure import ROLES, Picture
from mrfcore.workbook.explorer.views import View, Voxel

_STYLE = (
    "<style>.mrfcore-table :is(td, th) {padding: 0 5px; text-align: right} "
    ".mrfcore-table :is(td, th, p) {line-height: 1.5; font-size: 12px} "
    ".mrfcore-table p {margin: 4px 0}</style>"
)


class Display:
    """The voxel starts deep in the first tissue of `scene`. `tables` has one for each view."""

    def __init__(self, scene: Scene) -> None:
        self._tissues, self._figure = scene.tissues, Picture(scene.labels)
        depth = distance_transform_edt(scene.labels == 1)
        self.row, self.column = (
            widgets.IntSlider(
                int(at), max=scene.matrix - 1, description=label, continuous_update=False
            )
            for at, label in zip(
                np.unravel_index(depth.argmax(), depth.shape), ("voxel row", "column"), strict=True
            )
        )
        self.worst_button = widgets.Button(
            description="Worst voxel", tooltip="The largest error in T1 or T2, CSF aside"
        )
        self.controls = [self.row, self.column, self.worst_button]
        self.picture = widgets.Image(layout={"width": "960px", "max_width": "100%"})
        self.tables = [widgets.HTML(layout={"width": "48%", "margin": "0 2% 0 0"}) for _ in ROLES]
        self.widget = widgets.VBox(
            [self.picture, widgets.HBox(self.controls), widgets.HBox(self.tables)]
        )

    @property
    def voxel(self) -> Voxel:
        return self.row.value, self.column.value

    def show(self, views: list[View], dots: list[tuple[Array, Array]]) -> None:
        self.picture.value = self._figure.draw(views, dots, self.voxel)
        for table, (role, colour), view in zip(self.tables, ROLES.items(), views, strict=True):
            parts = [f'<p style="color: {colour}">{role}</p>', alert(view.problem)]
            parts += [e._repr_html_() for e in (view.evaluation, view.measured) if e is not None]
            table.value = f'{_STYLE}<div class="mrfcore-table">{"".join(parts)}</div>'

    def choose_worst(self, view: View) -> None:
        """Move to the voxel of the largest relative error in T1 or T2, CSF aside."""
        if view.errors is None:
            raise ValueError(view.lack)
        scored = np.isin(
            view.truth[0], [self._tissues[i].t1 for i in scored_tissues(self._tissues)]
        )
        size = np.nan_to_num(np.abs(view.errors)).max(axis=0) * scored
        self.row.value, self.column.value = map(int, np.unravel_index(size.argmax(), size.shape))
