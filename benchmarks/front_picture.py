"""front_picture.py: draws the README's picture, of simulated tissue and cells under a misplaced board."""

import h5py
import matplotlib.pyplot as plt
import numpy as np
from common import ROOT, reconstruct, scratch, simulated

POSE = ("--pose", 1.5, -2, 2, -1.5, 6, 72, "--defocus-um", 15, "--astigmatism-rad", 0.5)


def main() -> None:
    figure, plots = plt.subplots(1, 4, figsize=(12, 3.2), layout="constrained")
    for (raw, solved), specimen, coverage, side in (
        (plots[:2], "tissue", 0.9, 72),
        (plots[2:], "cells", 0.3, 176),
    ):
        dataset = simulated(f"front-{specimen}", "--specimen", specimen, "--coverage", coverage, *POSE)
        image = reconstruct(dataset)
        with h5py.File(dataset) as data, h5py.File(scratch("result.h5")) as result:
            phase = result["phase"][0] + 2 * np.pi * result["phase_turns"][0]
            frames = data["frames"][...]
        scale = len(image) // frames.shape[1]
        part = np.s_[72 : 72 + side, 104 : 104 + side]
        fine = tuple(slice(axis.start * scale, axis.stop * scale) for axis in part)
        frame = np.sqrt(max((own[part] for own in frames), key=np.min))
        raw.imshow(frame, cmap="gray", vmin=0.3 * frame.max())
        raw.set_title(f"{'Stained tissue' if specimen == 'tissue' else 'Unstained cells'}: a raw frame")
        if specimen == "tissue":
            solved.imshow(abs(image[fine]), cmap="gray", vmin=0.3, vmax=1.05)
            solved.set_title("arcfpm: amplitude")
        else:
            figure.colorbar(solved.imshow(phase[fine], cmap="magma"), shrink=0.85, label="rad")
            solved.set_title("arcfpm: phase")
        length = 20 / 1.625
        raw.plot(0.05 * side + np.array([0, length]), [0.95 * side] * 2, color="black", linewidth=4)
        raw.text(0.05 * side, 0.92 * side, "20 \u00b5m", color="black", va="bottom")
    for plot in plots:
        plot.set_axis_off()
    figure.savefig(ROOT / "docs" / "images" / "front.png", dpi=90)


if __name__ == "__main__":
    main()
