from bandwatch_cli.main import main

main()
