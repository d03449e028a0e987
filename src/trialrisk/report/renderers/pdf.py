"""Compile a report's LaTeX, with no shell escape and no time stamp."""

import os
import subprocess
import tempfile
from pathlib import Path

_SECONDS = 300  # after which pdflatex is stopped
_MOST_PASSES = 5


def compile_pdf(source: bytes, figures: dict[str, bytes]) -> tuple[bytes | None, str]:
    """Run pdflatex on a report's source and figures, and give the PDF, or None if it fails, and the log."""
    confined = {"SOURCE_DATE_EPOCH": "0", "FORCE_SOURCE_DATE": "1", "openin_any": "p", "openout_any": "p"}
    command = ["pdflatex", "-no-shell-escape", "-interaction=nonstopmode", "-halt-on-error"]
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "report.tex").write_bytes(source)
        Path(scratch, "figures").mkdir()
        for name, content in figures.items():
            Path(scratch, "figures", name).write_bytes(content)
        try:
            # The contents take room, which moves the pages that they list. So repeat until they hold.
            contents, listed = Path(scratch, "report.toc"), None
            for number in range(_MOST_PASSES):
                options = [] if number else ["-draftmode"]
                done = subprocess.run(
                    [*command, *options, "report.tex"],
                    cwd=scratch,
                    env=os.environ | confined,
                    stdin=subprocess.DEVNULL,
                    capture_output=True,
                    timeout=_SECONDS,
                )
                found = contents.read_bytes() if contents.exists() else b""
                if done.returncode or found == listed:
                    break
                listed = found
        except (OSError, subprocess.TimeoutExpired) as error:
            return None, f"pdflatex did not run: {error}"
        made = Path(scratch, "report.pdf")
        pdf = made.read_bytes() if made.exists() and not done.returncode else None
        return pdf, done.stdout.decode(errors="replace")
