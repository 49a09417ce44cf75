from jfrail.cli import main

main()
