"""Speed and quality beside other tools. docs/benchmarks.md gives the methods."""
