from fmc_core.cli.main import main

main()
