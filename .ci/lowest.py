"""Print the lowest stated version of every dependency that users can ask for, as pip's pins."""

import re
import sys
import tomllib
from pathlib import Path

project = tomllib.loads(Path(sys.argv[1]).read_text(encoding="utf-8"))["project"]
extras = [
    own for name, own in project["optional-dependencies"].items() if name not in ("test", "dev")
]
for requirement in (item for group in (project["dependencies"], *extras) for item in group):
    if not (stated := re.match(r"([\w.-]+)>=([\d.]+)", requirement)):
        sys.exit(f"{requirement} states no lowest version")
    print(f"{stated[1]}=={stated[2]}")
