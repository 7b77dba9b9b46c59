"""The widget of the explorer notebook."""

from mrfcore.workbook.explorer.app import Explorer
from mrfcore.workbook.explorer.models import DIRECTION_STEP_DEG

__all__ = ["DIRECTION_STEP_DEG", "Explorer"]
