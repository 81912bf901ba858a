"""moto's S3 server on loopback, with a delay and faults to order, for the benchmarks and the tests.

It runs as a process of its own. `Server` starts it, fills it and gives it orders.
"""

import json
import logging
import os
import subprocess
import sys
import threading
import time
from urllib.parse import unquote

KEY, SECRET = "AKIAPMHEXAMPLE", "pmh/example+secret0123"


class Server:
    def __init__(self):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        self._process = subprocess.Popen([sys.executable, __file__], **pipes)
        self.endpoint = f"http://127.0.0.1:{int(self._process.stdout.readline())}"
        # Nothing of the user's own settings may lead a request to another host.
        self.settings = {
            "AWS_ENDPOINT_URL": self.endpoint,
            "AWS_ACCESS_KEY_ID": KEY,
            "AWS_SECRET_ACCESS_KEY": SECRET,
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
            "FSSPEC_CONFIG_DIR": os.devnull,
            "no_proxy": "127.0.0.1",
        }

    def environment(self):
        others = {k: v for k, v in os.environ.items() if not k.startswith(("AWS_", "FSSPEC_"))}
        return others | self.settings

    def _order(self, **order):
        print(json.dumps(order), file=self._process.stdin, flush=True)
        return json.loads(self._process.stdout.readline())

    def put(self, bucket, files):
        """Each is a key and its bytes, or None to delete it."""
        files = [(key, None if data is None else data.decode("latin-1")) for key, data in files]
        self._order(bucket=bucket, files=files)

    def behave(self, delay=0.0, status=0, after=0, every=1, only="", code=""):
        """After that many requests that have `only` in them, every so-manyth gets this status."""
        code = code or {403: "AccessDenied", 503: "SlowDown"}.get(status, "InternalError")
        self._order(rules=[delay, status, after, every, only, code])

    def requests(self):
        """Those since the last order: method, path and query, and the range if there is one."""
        return self._order()

    def close(self):
        self._process.kill()
        self._process.communicate()


class _Unreliable:
    def __init__(self, application):
        self._application, self._lock = application, threading.Lock()
        self.rules, self.seen, self.matched = [0, 0, 0, 1, "", ""], [], 0

    def __call__(self, environ, start_response):
        delay, status, after, every, only, code = self.rules
        target = f"{environ['PATH_INFO']}?{unquote(environ['QUERY_STRING'])}".rstrip("?")
        request = f"{environ['REQUEST_METHOD']} {target} {environ.get('HTTP_RANGE', '')}".strip()
        with self._lock:
            self.seen.append(request)
            self.matched += only in request
            fails = status and only in request and self.matched > after and not self.matched % every
        time.sleep(delay)
        if not fails:
            return self._application(environ, start_response)
        start_response(f"{status} {code}", [("Content-Type", "application/xml")])
        body = f"<Error><Code>{code}</Code><Message>{code}</Message></Error>"
        return [] if environ["REQUEST_METHOD"] == "HEAD" else [body.encode()]


def _serve():
    from moto.core import DEFAULT_ACCOUNT_ID
    from moto.s3.models import s3_backends
    from moto.server import create_backend_app
    from werkzeug.serving import make_server

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    application, backend = (
        _Unreliable(create_backend_app("s3")),
        s3_backends[DEFAULT_ACCOUNT_ID]["aws"],
    )
    server = make_server("127.0.0.1", 0, application, threaded=True)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    print(server.port, flush=True)
    for order in map(json.loads, sys.stdin):
        if (bucket := order.get("bucket")) and bucket not in backend.buckets:
            backend.create_bucket(bucket, "us-east-1")
        for key, data in order.get("files", ()):
            if data is None:
                backend.delete_object(bucket, key)
            else:
                backend.put_object(bucket, key, data.encode("latin-1"))
        seen, application.seen, application.matched = application.seen, [], 0
        application.rules = order.get("rules", application.rules)
        print(json.dumps(seen), flush=True)


if __name__ == "__main__":
    _serve()
