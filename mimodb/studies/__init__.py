"""The built-in studies and the paper's claims, as data."""

from pathlib import Path

FOLDER = Path(__file__).parent
BUILT_IN = {name: FOLDER / f"{name}.toml" for name in ("quick", "paper", "nr")}
