"""The data files of the built-in studies and of the paper's claims."""

from pathlib import Path

FOLDER = Path(__file__).parent
BUILT_IN = {name: FOLDER / f"{name}.toml" for name in ("quick", "paper", "nr")}
