"""One kind of device a file: its section of the configuration, its claims on a bus, its poller and its twin."""
