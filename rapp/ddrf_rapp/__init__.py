"""The rApp: control loop, adapters, service and command line. Its interface is the `ddrf` command."""
