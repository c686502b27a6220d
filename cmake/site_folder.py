"""Print the folder, relative to an install prefix, in which this Python looks for packages."""

import site
import sys
from pathlib import Path

prefix = Path(sys.argv[1]).resolve()
searched = [Path(folder) for folder in (*site.getsitepackages(), site.getusersitepackages())]
inside = [folder.relative_to(prefix) for folder in searched if folder.is_relative_to(prefix)]
usual = [folder for folder in inside if folder.parts[0].startswith("lib")]
print(usual[0] if usual else f"lib/python{sys.version_info[0]}.{sys.version_info[1]}/site-packages")
