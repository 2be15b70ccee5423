from ddrf_rapp.cli import main

main()
