"""Compile a report's LaTeX, with no shell escape and no time stamp."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

from trialrisk import files

_SECONDS = 300


def compile_pdf(source: Path, target: Path) -> bool:
    """TeX's own log goes to standard output. Its failure is reported, but does not stop a run."""
    confined = {"SOURCE_DATE_EPOCH": "0", "FORCE_SOURCE_DATE": "1", "openin_any": "p", "openout_any": "p"}
    command = ["pdflatex", "-no-shell-escape", "-interaction=nonstopmode", "-halt-on-error", source.name]
    with tempfile.TemporaryDirectory() as scratch:
        shutil.copy(source, scratch)
        shutil.copytree(source.parent / "figures", Path(scratch, "figures"))
        try:
            done = subprocess.run(
                command,
                cwd=scratch,
                env=os.environ | confined,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                timeout=_SECONDS,
            )
        except (OSError, subprocess.TimeoutExpired) as error:
            print(f"pdflatex did not run: {error}")
            return False
        print(done.stdout.decode(errors="replace"))
        made = Path(scratch, source.name).with_suffix(".pdf")
        if done.returncode or not made.exists():
            return False
        files.write(target, made.read_bytes())
    return True
