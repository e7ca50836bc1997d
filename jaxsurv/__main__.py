from jaxsurv.cli import main

main()
