from pmh_cli.cli import main

main()
