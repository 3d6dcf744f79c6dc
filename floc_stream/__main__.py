from floc_stream.cli.main import main

main()
