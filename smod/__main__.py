from smod._cli.main import main

main()
