"""A textbook model of an upright plate-fin heat sink in still air. It stands in for a real solver.

Usage: solver.py WIDTH LENGTH FINS HEIGHT THICKNESS GAP CONDUCTIVITY, in mm and W/(m K).
"""

import math
import sys

AIR_CONDUCTIVITY = 0.028  # W/(m K)
RAYLEIGH = 2.8e9  # per cubic metre, for a surface 40 K above the air
RADIATION = 6.0  # W/(m2 K), from the outline of a dark surface


def main() -> None:
    width, length, fins, height, thickness, gap, conductivity = map(float, sys.argv[1:])
    width, length, height, thickness, gap = (mm / 1000 for mm in (width, length, height, thickness, gap))

    # The channel between two plates, from fully developed flow to plates that stand alone.
    elenbaas = RAYLEIGH * gap**4 / length
    nusselt = (576 / elenbaas**2 + 2.873 / math.sqrt(elenbaas)) ** -0.5
    transfer = nusselt * AIR_CONDUCTIVITY / gap

    reach = height * math.sqrt(2 * transfer / (conductivity * thickness))
    efficiency = math.tanh(reach) / reach
    wetted = length * (width - fins * thickness + fins * 2 * height * efficiency)
    outline = width * length + (2 * height * (width + length) if fins > 1 else 0)
    print(f"resistance = {1 / (transfer * wetted + RADIATION * outline)}")
    print(f"efficiency = {efficiency}")


if __name__ == "__main__":
    main()
