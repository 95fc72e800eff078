"""verdicts.py [CASES [FIRST]]: the verdict against the true error, on seeded rigs with flaws and mistakes.

Five cases share a random microscope, and each has one or two random flaws or mistakes. Errors count in units
of that microscope's own without any; the larger of the amplitude's and the phase detail's is taken.
"""

import json
import shutil
import sys
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor

import h5py
import numpy as np
from common import Array, arcfpm, image_errors, print_table, scratch, simulated

Change = Callable[[h5py.File, np.random.Generator], None]
DARK = 100.0
CASES_PER_RIG = 5


def snake_order(file: h5py.File, _random: np.random.Generator) -> None:
    leds = file["led_positions_m"][...].reshape(11, 11, 3)
    leds[1::2] = leds[1::2, ::-1].copy()
    file["led_positions_m"][...] = leds.reshape(-1, 3)


def mirrored_board(file: h5py.File, _random: np.random.Generator) -> None:
    file["led_positions_m"][:, 0] *= -1


def slipped_frame(file: h5py.File, random: np.random.Generator) -> None:
    lost = int(random.integers(5, 115))
    file["frames"][lost:-1] = file["frames"][lost + 1 :]


def wrong_optics(file: h5py.File, random: np.random.Generator) -> None:
    name = random.choice(["magnification", "objective_na", "wavelength_m", "led_height_m"])
    file.attrs[name] *= random.choice([0.8, 0.9, 1.1, 1.25])


def amplitude_for_intensity(file: h5py.File, _random: np.random.Generator) -> None:
    file["frames"][...] = 100 * np.sqrt(np.maximum(file["frames"][...] - DARK, 0))


def stray_leds(file: h5py.File, random: np.random.Generator) -> None:
    file["led_positions_m"][:, :2] += random.normal(0, random.uniform(1e-4, 4e-4), (len(file["frames"]), 2))


def clipping(file: h5py.File, random: np.random.Generator) -> None:
    frames = file["frames"][...]
    file["frames"][...] = np.minimum(frames, random.uniform(0.6, 0.9) * frames.max())


def uneven_brightness(file: h5py.File, random: np.random.Generator) -> None:
    gains = np.exp(random.normal(0, 0.15, (len(file["frames"]), 1, 1)))
    file["frames"][...] = (file["frames"][...] - DARK) * gains + DARK


def stray_light(file: h5py.File, random: np.random.Generator) -> None:
    frames = file["frames"][...]
    levels = random.uniform(0, 1e-3 * frames.max(), (len(frames), 1, 1))
    file["frames"][...] = frames + random.poisson(levels, frames.shape)


CHANGES: tuple[Change, ...] = (
    snake_order,
    mirrored_board,
    slipped_frame,
    wrong_optics,
    amplitude_for_intensity,
    stray_leds,
    clipping,
    uneven_brightness,
    stray_light,
)


def rig_cases(seed: int) -> list[tuple[str, str]]:
    """Each case's class of error and its verdict."""
    random = np.random.default_rng(seed)
    pose = (*random.uniform(-2, 2, 5), random.uniform(66, 76))
    rig = (
        *("--size", 128, 128, "--seed", seed, "--pose", *pose, "--pupil-mm", random.uniform(8, 20)),
        *("--defocus-um", random.uniform(-25, 25), "--photons", random.uniform(8000, 30000)),
    )
    clean = simulated(f"verdict{seed}", *rig)
    case, result = scratch(f"case{seed}.h5"), scratch(f"case{seed}-result.h5")

    def solve(name: str, own: Array | None) -> tuple[Array, str]:
        arcfpm("reconstruct", case, "-o", result, "--overwrite", "--threads", 1)
        with h5py.File(result) as file:
            image = file["amplitude"][0] * np.exp(1j * file["phase"][0])
            quality = json.loads(file.attrs["quality"])
        # A board turned by half a turn is no fault, and negates the phase.
        errors = np.array(min(image_errors(image, clean), image_errors(image.conj(), clean), key=sum))
        ratios = errors / (errors if own is None else own)
        print(
            f"{seed} {name}: {errors.round(4)} {ratios.max():.1f} {quality['verdict']}",
            f"{quality['prediction_error']:.3f}",
            *(reason[:40] for reason in quality["reasons"]),
            file=sys.stderr,
        )
        return errors, quality["verdict"]

    shutil.copy(clean, case)
    own, _ = solve("clean", None)
    outcomes = []
    for index in range(CASES_PER_RIG):
        drift = random.uniform(-3, 3, 2)
        flaws = {
            "drift": ("--drift-x-um", drift[0], "--drift-y-um", drift[1]),
            "relief": ("--relief-um", random.uniform(10, 40)),
        }
        names = [random.choice(list(flaws))] if index == 0 else []
        shutil.copy(simulated(f"verdict{seed}-flawed", *rig, *flaws[names[0]]) if names else clean, case)
        with h5py.File(case, "a") as file:
            for chosen in random.choice(len(CHANGES), random.integers(1, 3) - len(names), replace=False):
                CHANGES[chosen](file, random)
                names.append(CHANGES[chosen].__name__)
        errors, verdict = solve("+".join(names), own)
        ratio = max(errors / own)
        outcomes.append(("up to 1.5" if ratio <= 1.5 else "1.5 to 3" if ratio < 3 else "3 or more", verdict))
    case.unlink()
    result.unlink()
    return outcomes


def main() -> None:
    cases = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    first = int(sys.argv[2]) if len(sys.argv) > 2 else 0
    with ProcessPoolExecutor() as pool:
        rigs = pool.map(rig_cases, range(first, first + cases // CASES_PER_RIG))
        counts = Counter(outcome for outcomes in rigs for outcome in outcomes)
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
