"""`python -m trialrisk` is the `trialrisk` command."""

from trialrisk.cli import main

main()
