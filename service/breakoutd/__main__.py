from breakoutd.cli.main import main

main()
