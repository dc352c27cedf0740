"""A wall clock for other processes that a test can step, with no right to set the system's."""

import os

_SITE = """
import time
_true = time.time
def _wrong():
    with open({path!r}) as file:
        return _true() + float(file.read())
time.time = _wrong
"""


class WrongClock:
    def __init__(self, folder, offset_s=0):
        folder.mkdir()
        self._path = folder / "offset"
        self.set(offset_s)
        (folder / "sitecustomize.py").write_text(_SITE.format(path=str(self._path)))
        paths = [str(folder), *filter(None, [os.environ.get("PYTHONPATH")])]
        self.env = os.environ | {"PYTHONPATH": os.pathsep.join(paths)}

    def set(self, offset_s):
        self._path.with_suffix(".new").write_text(str(offset_s))
        self._path.with_suffix(".new").replace(self._path)
