"""The configuration file: its models, the checks across its sections, and its reader."""
