"""Rerun the ketamine study of Rosch et al. 2019, which takes a few minutes.

    python examples/oddball_study.py FOLDER

FOLDER holds `grandmean-ave.fif` and a `sub*-ave.fif` for each subject. Each has the conditions D36,
S2, S6 and S36, followed by P for placebo or K for ketamine. The averages are the authors', from
the repository roschkoenig/Ketamine_DCM. Figures are saved in the current folder.
"""

import sys
from pathlib import Path

from dcmstream import erp

CONFIG = Path(__file__).parents[1] / "configs" / "oddball-sources.toml"


def main(folder: Path) -> None:
    # Are the six sources connected at all? This uses the grand mean on placebo.
    fit = erp.fit(folder / "grandmean-ave.fif", CONFIG)
    print(fit, end="\n\n")
    erp.plot(fit).savefig("oddball-fit.png")

    # Which connections does repetition change, and which does ketamine?
    study = erp.fit_group(sorted(folder.glob("sub*-ave.fif")), CONFIG)
    print(study)
    erp.plot(study).savefig("oddball-effects.png")

    # The authors found less inhibition in the frontal sources.
    print("\nKetamine's effect on frontal inhibition")
    for p in study.effects["ketamine"].parameters:
        if p.name.startswith("ii_to") and p.name.endswith("IFG"):
            print(f"  {p.name}  {p.mean:+.3f} ± {p.sd:.3f}  p = {p.probability:.2f}")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
