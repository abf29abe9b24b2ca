"""Real coding agents, set up as docs/clients.md says, on a gateway with a fake provider."""
