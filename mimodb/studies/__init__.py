"""The data files of the built-in studies, the paper's claims and 3GPP's requirements."""

from pathlib import Path

FOLDER = Path(__file__).parent
BUILT_IN = {name: FOLDER / f"{name}.toml" for name in ("quick", "paper", "nr", "pusch")}
