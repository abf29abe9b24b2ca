"""A scripted stand-in for Anthropic, OpenAI and Google."""
