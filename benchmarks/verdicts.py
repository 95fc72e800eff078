"""verdicts.py [RIGS]: the verdict against the true error, on seeded microscopes with users' mistakes.

Each rig is reconstructed as it is and with each mistake. Errors count in units of the rig's own without one.
"""

import json
import shutil
import sys
from collections import Counter
from collections.abc import Callable

import h5py
import numpy as np
from common import image_errors, print_table, reconstruct, scratch, simulated

Mistake = Callable[[h5py.File, np.random.Generator], None]


def snake_order(file: h5py.File, _random: np.random.Generator) -> None:
    leds = file["led_positions_m"][...].reshape(11, 11, 3)
    leds[1::2] = leds[1::2, ::-1].copy()
    file["led_positions_m"][...] = leds.reshape(-1, 3)


def slipped_frame(file: h5py.File, random: np.random.Generator) -> None:
    lost = int(random.integers(20, 100))
    file["frames"][lost:-1] = file["frames"][lost + 1 :]


def wrong_magnification(file: h5py.File, random: np.random.Generator) -> None:
    file.attrs["magnification"] *= random.choice([0.8, 1.25])


def amplitude_for_intensity(file: h5py.File, _random: np.random.Generator) -> None:
    file["frames"][...] = 100 * np.sqrt(np.maximum(file["frames"][...] - 100.0, 0))


def stray_leds(file: h5py.File, random: np.random.Generator) -> None:
    file["led_positions_m"][:, :2] += random.normal(0, 3e-4, (len(file["frames"]), 2))


MISTAKES: tuple[Mistake, ...] = (
    snake_order,
    slipped_frame,
    wrong_magnification,
    amplitude_for_intensity,
    stray_leds,
)


def main() -> None:
    counts: Counter[tuple[str, str]] = Counter()
    for seed in range(int(sys.argv[1]) if len(sys.argv) > 1 else 3):
        random = np.random.default_rng(seed)
        pose = (*random.uniform(-2, 2, 5), random.uniform(66, 76))
        clean = simulated(
            f"verdict{seed}",
            *("--size", 160, 160, "--seed", seed, "--pose", *pose, "--pupil-mm", random.uniform(10, 30)),
            *("--defocus-um", random.uniform(-30, 30), "--photons", random.uniform(5000, 30000)),
        )
        own = None
        for mistake in (None, *MISTAKES):
            with h5py.File(shutil.copy(clean, scratch("mistaken.h5")), "a") as file:
                if mistake:
                    mistake(file, random)
            errors = np.array(image_errors(reconstruct(scratch("mistaken.h5")), clean))
            own = errors if own is None else own
            with h5py.File(scratch("result.h5")) as file:
                quality = json.loads(file.attrs["quality"])
            ratio = max(errors / own)
            name = mistake.__name__ if mistake else "none"
            print(
                seed,
                name,
                f"{ratio:.1f}",
                quality["verdict"],
                f"{quality['prediction_error']:.3f}",
                file=sys.stderr,
            )
            counts[
                "up to 1.5" if ratio <= 1.5 else "1.5 to 3" if ratio < 3 else "3 or more", quality["verdict"]
            ] += 1
    verdicts = ("good", "doubtful", "poor")
    print_table(
        ["error over the rig's own", *verdicts],
        (
            [size, *(counts[size, verdict] for verdict in verdicts)]
            for size in ("up to 1.5", "1.5 to 3", "3 or more")
        ),
    )


if __name__ == "__main__":
    main()
