"""For each request on a line of standard input, prints what Django and its REST framework read in it."""

import base64
import contextlib
import io
import json
import sys
from typing import Any

import django
from django.conf import settings
from django.core.handlers.wsgi import WSGIRequest
from django.http import QueryDict

settings.configure(REST_FRAMEWORK={"UNAUTHENTICATED_USER": None})
django.setup()

from rest_framework.parsers import FormParser, JSONParser, MultiPartParser  # noqa: E402 - it reads the settings
from rest_framework.request import Request  # noqa: E402


def read(sent: dict[str, Any]) -> list[object]:
    body = base64.b64decode(sent["body"] or "")

    def request() -> WSGIRequest:
        return WSGIRequest(sent["cgi"] | {"wsgi.input": io.BytesIO(body)})

    trees: list[object] = []
    for view in (
        lambda: request().GET,
        lambda: request().POST,
        lambda: json.loads(request().body),
        lambda: Request(request(), parsers=[JSONParser(), FormParser(), MultiPartParser()]).data,
    ):
        # A view that fails has read nothing.
        with contextlib.suppress(Exception):
            tree = view()
            trees.append(dict(tree.lists()) if isinstance(tree, QueryDict) else tree)
    return trees


for line in sys.stdin:
    print(json.dumps({"trees": read(json.loads(line))}))
