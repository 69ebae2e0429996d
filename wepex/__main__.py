from wepex.cli import main

main()
