from gradfan._cli import main

main()
