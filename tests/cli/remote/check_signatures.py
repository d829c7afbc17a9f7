"""Signs each request on standard input again, and prints its method if the signatures agree."""

import base64
import hashlib
import json
import sys
from urllib.parse import parse_qsl, quote, unquote

from botocore.auth import S3SigV4QueryAuth
from botocore.awsrequest import AWSRequest
from botocore.credentials import Credentials

signer = S3SigV4QueryAuth(Credentials("id", "secret"), "s3", "us-east-1")
for method, target, headers, body in json.load(sys.stdin):
    # As a server does, decode what came and encode it in the canonical way.
    path, query = target.split("?")
    fields = dict(parse_qsl(query, keep_blank_values=True))
    signature = fields.pop("X-Amz-Signature")
    signed = fields["X-Amz-SignedHeaders"].split(";")
    assert all(name in signed for name in headers if name.startswith("x-amz-"))
    request = AWSRequest(
        method,
        f"http://{headers['host']}{quote(unquote(path))}",
        headers={name: headers[name] for name in signed},
        params=fields,
    )
    request.context["timestamp"] = fields["X-Amz-Date"]
    text = signer.string_to_sign(request, signer.canonical_request(request))
    assert signer.signature(text, request) == signature, target
    if method == "PUT":
        assert base64.b64decode(headers["content-md5"]) == hashlib.md5(bytes(body)).digest()
    print(method)
