from selfforce.cli import main

main()
