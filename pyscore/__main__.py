from pyscore.cli import main

main()
