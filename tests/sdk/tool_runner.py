"""Anthropic's tool runner, which goes on from a stored thread without being asked to."""

import sys

import anthropic

url, key = sys.argv[1:]


@anthropic.beta_tool
def add(a: int, b: int) -> str:
    """Adds two numbers."""
    return str(a + b)


client = anthropic.Anthropic(base_url=url, api_key=key)
messages = [{"role": "user", "content": "What are 2 and 3?"}]
runner = client.beta.messages.tool_runner(model="m", max_tokens=100, tools=[add], messages=messages)
print(runner.until_done().content[0].text)
