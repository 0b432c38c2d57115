"""`python -m tedma_flwr.cli` is `tedma`."""

from tedma_flwr.cli import main

if __name__ == "__main__":
    main()
