"""Read and write configs, which are YAML files of settings, within limits on their size."""
