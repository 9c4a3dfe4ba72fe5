from unspeck.cli import main

main()
