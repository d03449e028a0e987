from trialrisk.cli import main

main()
