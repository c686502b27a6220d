"""Type aliases shared by the package."""

from __future__ import annotations

import os
from typing import Any, Union

from numpy.typing import NDArray

Array = NDArray[Any]
PathLike = Union[str, "os.PathLike[str]"]
