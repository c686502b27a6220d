"""Signals and channels from other implementations and from radios, which the project does not ship.

MIMODET_TEST_DATA names the folder that holds them. Where it is unset, their tests are skipped.
"""

import os
from pathlib import Path

import pytest

_FOLDER = os.environ.get("MIMODET_TEST_DATA")
OUTSIDE = Path(_FOLDER or "MIMODET_TEST_DATA is unset")
needs_outside = pytest.mark.skipif(not _FOLDER, reason="MIMODET_TEST_DATA is unset")
