"""An S3 server on loopback, whose requests a test can watch and hold up."""

import os
import threading
from contextlib import contextmanager

import boto3
import s3fs
from moto.server import DomainDispatcherApplication, create_backend_app
from werkzeug.serving import WSGIRequestHandler, make_server

from batchline.flows.store import files

PASSWORD = "Hunter2-secret"


class Quiet(WSGIRequestHandler):
    def log(self, *_):
        pass


class Bucket:
    """The bucket `erp`. `on_write` sees each write's key first, and may return a status for it."""

    def __init__(self):
        self._moto = DomainDispatcherApplication(create_backend_app)
        self._one_at_a_time = threading.Lock()  # moto checks a condition and writes in two steps
        self.on_write = lambda key, environ: None
        self.client = None

    def __call__(self, environ, start_response):
        if environ["REQUEST_METHOD"] != "PUT":
            return self._moto(environ, start_response)
        if status := self.on_write(environ["PATH_INFO"].removeprefix("/erp/"), environ):
            start_response(status, [("Content-Length", "0")])
            return []
        with self._one_at_a_time:
            return self._moto(environ, start_response)

    def put(self, key, body=b""):
        self.client.put_object(Bucket="erp", Key=key, Body=body)

    def get(self, key):
        return self.client.get_object(Bucket="erp", Key=key)["Body"].read()

    def listing(self, prefix=""):
        pages = self.client.get_paginator("list_objects_v2").paginate(Bucket="erp", Prefix=prefix)
        return [entry["Key"] for page in pages for entry in page.get("Contents", ())]

    def upload(self, folder, prefix):
        for path in (path for path in folder.rglob("*") if path.is_file()):
            self.put(f"{prefix}/{path.relative_to(folder).as_posix()}", path.read_bytes())
        return f"s3://erp/{prefix}"


@contextmanager
def served(monkeypatch):
    bucket = Bucket()
    server = make_server("127.0.0.1", 0, bucket, threaded=True, request_handler=Quiet)
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    for name, value in {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{server.port}",
        "AWS_ACCESS_KEY_ID": "test",
        "AWS_SECRET_ACCESS_KEY": PASSWORD,
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
    }.items():
        monkeypatch.setenv(name, value)
    s3fs.S3FileSystem.clear_instance_cache()  # each remembers the server of an earlier test
    files._bucket_file.cache_clear()
    threading.Thread(target=server.serve_forever, daemon=True).start()
    bucket.client = boto3.client("s3")
    bucket.client.create_bucket(Bucket="erp")
    try:
        yield bucket
    finally:
        for key in bucket.listing():
            bucket.client.delete_object(Bucket="erp", Key=key)
        server.shutdown()
