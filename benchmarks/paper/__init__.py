"""The evaluation of James, Kejariwal and Matteson (arXiv:1411.7955), repeated: `python -m benchmarks.paper`."""
