"""Execute paper/your_own_model.ipynb with nbconvert, and write it with its outputs."""

from common import notebooks
from common.flags import parse
from runtime import ROOT

NOTEBOOK = ROOT / "paper" / "your_own_model.ipynb"

if __name__ == "__main__":
    out = parse("your_own_model", __doc__).folder / "paper" / NOTEBOOK.name
    print(f"== your_own_model: {notebooks.write(notebooks.execute(NOTEBOOK), out)}")
