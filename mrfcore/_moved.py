"""Modules that released notebooks import, and where they are now. Users keep copies of those."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "mrfcore.files.pulseq": "mrfcore.scanner.api",
    "mrfcore.scanner.head": "mrfcore.scanner.phantom.head",
    "mrfcore.scanner.maps": "mrfcore.scanner.recon.pipeline",
    "mrfcore.scanner.player": "mrfcore.scanner.bloch.fast",
    "mrfcore.scanner.scan": "mrfcore.scanner.phantom.scan",
    "mrfcore.workbook.contests": "mrfcore.workbook.comparisons",
    "mrfcore.workbook.head_maps": "mrfcore.workbook.phantom_maps",
    "mrfcore.workbook.played": "mrfcore.workbook.scanner_scores",
}


class _Redirect(MetaPathFinder, Loader):
    """Answers the import of an old name with the module itself, so that no code runs twice."""

    def find_spec(self, fullname: str, path: object, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(fullname, self) if fullname in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])


def install() -> None:
    sys.meta_path.append(_Redirect())
