"""A description of the hardware and software that a figure was measured on."""

from __future__ import annotations

import os
import platform
import re
from pathlib import Path

import numpy as np


def machine() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    processor = named.group(1) if named else platform.processor() or platform.machine()
    software = f"Python {platform.python_version()}, NumPy {np.__version__}"
    return f"{os.cpu_count()} cores ({processor}; {software})"
