from streamci_cli.main import main

main()
