from jaxlevy.cli import main

main()
