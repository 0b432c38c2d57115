"""The benchmarks and the paper's study. They use only the package's public interface."""
