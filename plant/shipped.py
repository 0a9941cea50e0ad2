"""Where the example sites and device profiles lie: beside the packages, in a checkout and in a wheel alike."""

from pathlib import Path

CONFIG_DIR = Path(__file__).resolve().parent.parent / "config"
