"""A plain call, a streamed one, and one too many, through a provider's official package.

With `broken` as a last argument, only a streamed call, whose error is printed.
"""

import json
import sys

api, url, key, *broken = sys.argv[1:]
requests = []
hooks = {"request": [requests.append]}
messages = [{"role": "user", "content": "Hi"}]

if api in ("chat", "responses"):
    import openai

    http = openai.DefaultHttpxClient(event_hooks=hooks)
    client = openai.OpenAI(base_url=f"{url}/v1", api_key=key, http_client=http)
    error_type = openai.APIStatusError
    if api == "chat":
        call = {"model": "m", "max_tokens": 1000, "messages": messages}

        def plain():
            return client.chat.completions.create(**call).choices[0].message.content

        def streamed():
            chunks = client.chat.completions.create(**call, stream=True)
            return [chunk.choices[0].delta.content or "" for chunk in chunks]
    else:
        call = {"model": "m", "max_output_tokens": 1000, "input": "Hi"}

        def plain():
            return client.responses.create(**call).output_text

        def streamed():
            events = client.responses.create(**call, stream=True)
            return [event.delta for event in events if event.type.endswith(".delta")]
elif api == "anthropic":
    import anthropic

    http = anthropic.DefaultHttpxClient(event_hooks=hooks)
    client = anthropic.Anthropic(base_url=url, api_key=key, http_client=http)
    error_type = anthropic.APIStatusError
    call = {"model": "m", "max_tokens": 1000, "messages": messages}

    def plain():
        return client.messages.create(**call).content[0].text

    def streamed():
        with client.messages.stream(**call) as stream:
            return list(stream.text_stream)
else:
    from google import genai

    retries = {"attempts": 3}
    options = {"base_url": url, "client_args": {"event_hooks": hooks}, "retry_options": retries}
    client = genai.Client(api_key=key, http_options=options)
    error_type = genai.errors.ClientError
    call = {"model": "m", "contents": "Hi", "config": {"max_output_tokens": 1000}}

    def plain():
        return client.models.generate_content(**call).text

    def streamed():
        return [chunk.text for chunk in client.models.generate_content_stream(**call)]


if broken:
    try:
        streamed()
    except Exception as error:
        print(error)
    sys.exit()

seen = {"plain": plain(), "streamed": "".join(streamed())}
try:
    plain()
except error_type as error:
    seen.update(status=getattr(error, "status_code", None) or error.code, message=error.message)
seen["requests"] = len(requests)
seen["models"] = [getattr(model, "id", None) or model.name for model in client.models.list()]
print(json.dumps(seen))
