from mlsf_tools.cli import main

main()
