"""Ask whether excitation, inhibition or coupling best explains a patient's seizures.

    python examples/seizure_synapses.py FIRST.fif SECOND.fif ... [--plot FILE]

Each recording has 10 s from before a seizure and then 10 s of it, as Kramer et al. (2008) give.
"""

import argparse
import itertools

import mne
import numpy as np

import dcmstream

SPANS = {"baseline": (0, 10), "seizure": (10, 20)}
CHANGES = {
    "excitation": ["excitation", "excitation_time", "nmda"],
    "inhibition": ["inhibition", "inhibition_time"],
    "coupling": ["forward"],
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("files", nargs="+")
parser.add_argument("--plot", help="where to save a figure of the first fit")
options = parser.parse_args()
raws = [mne.io.read_raw(file, verbose="error") for file in options.files]

# The three contacts whose line length rises most in the first seizure, each joined to the others.
before, during = (abs(np.diff(raws[0].get_data(tmin=a, tmax=b))).mean(1) for a, b in SPANS.values())
channels = [raws[0].ch_names[k] for k in np.argsort(before / during)[:3]]
links = [f"{a} <-> {b}" for a, b in itertools.combinations(channels, 2)]
gains = {"input only": [], **CHANGES, "all three": list(itertools.chain(*CHANGES.values()))}
networks = {name: {"forward": links, "gains": changing} for name, changing in gains.items()}

print(f"Channels {', '.join(channels)}. Free energy above that of a change in input only:")
fits = []
for k, raw in enumerate(raws, 1):
    fits.append(dcmstream.csd.fit(raw, channels=channels, networks=networks, spans=SPANS))
    plain, *others = fits[-1].result.networks
    leads = (f"{n.name} {n.free_energy - plain.free_energy:+.1f}" for n in others)
    print(f"Seizure {k}: {', '.join(leads)}. {fits[-1].result.describe()}")

if len(fits) > 2:
    families = {
        name: [f"change seizure {kind} *" for kind in kinds] for name, kinds in CHANGES.items()
    }
    shared = dcmstream.group_effects(fits, families, network="all three")["mean"]
    print("In common:", ", ".join(f"{name} p = {p:.2f}" for name, p in shared.families.items()))
    for p in shared.parameters:
        if p.probability > 0.95:
            print(f"  {p.name}: {p.mean:+.2f} ± {p.sd:.2f}")
if options.plot:
    dcmstream.csd.plot(fits[0]).savefig(options.plot)
