"""The gain in SDR of each way to de-bleed, on scenes with mics/, truth/ and voices.csv.

usage: python -m benchmarks.debleed_quality DATA
"""

import sys
from pathlib import Path

import numpy as np

from benchmarks.common import gain_db, kept_db, read, run_kamscale, workspace

WAYS = ("", "--mode mask", "--mode subtract", "--strength 0.25", "--strength 0.75", "--strength 1", "--method kamir")


def score(scene: Path, options: str) -> str:
    with workspace() as folder:
        run_kamscale("debleed", scene / "mics", "--voices", scene / "voices.csv", "-o", folder, *options.split())
        gains_db, kepts_db = [], []
        for file in sorted((scene / "truth").iterdir()):
            truth, clean = read(file), read(folder / file.name)
            gains_db.append(gain_db(truth, read(scene / "mics" / file.name), clean))
            kepts_db.append(kept_db(truth, clean))
    return f"{np.mean(gains_db):.1f} / {min(gains_db):.1f} / {np.mean(kepts_db):.1f}"


def main(data: Path) -> None:
    scenes = sorted(folder.parent for folder in data.glob("*/truth"))
    print(f"| Mean gain / worst track / kept, dB | {' | '.join(scene.name for scene in scenes)} |")
    print("|---" * (len(scenes) + 1) + "|")
    for options in WAYS:
        cells = " | ".join(score(scene, options) for scene in scenes)
        print(f"| {f'`{options}`' if options else 'default'} | {cells} |", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1])) if len(sys.argv) == 2 else sys.exit(__doc__)
