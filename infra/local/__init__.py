"""Servers on loopback, for `make watch`, `make deploy-check` and `make test-clients`."""
