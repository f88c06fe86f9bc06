"""The scripts that measure the docs' figures. Run each as `python -m benchmarks.<name>`."""
