from certpri_core.cli.main import main

main()
