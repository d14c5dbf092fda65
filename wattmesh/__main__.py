from wattmesh.cli.app import main

main()
