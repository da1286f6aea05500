"""A loopback server that speaks the part of the Hub's HTTP protocol that `huggingface_hub` uses for models.

Large files travel by Git LFS, in several parts. The client's other route, Xet, is a separate storage service.
"""

import base64
import hashlib
import json
import re
import threading
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote, urlsplit

USER, WRITE_TOKEN, READ_TOKEN = "user", "hf_write", "hf_read"
PART_SIZE = 50_000
REPO = r"(?P<repo>[\w.-]+/[\w.-]+)"


class Refusal(Exception):
    def __init__(self, status, code=None):
        self.status, self.headers = status, {"X-Error-Code": code} if code else {}


@dataclass
class Repo:
    private: bool
    commits: dict = field(default_factory=lambda: {"0" * 40: {}})
    pull_requests: list = field(default_factory=list)

    def at(self, revision=None):
        sha = list(self.commits)[-1] if revision in (None, "main") else revision
        if sha not in self.commits:
            raise Refusal(404, "RevisionNotFound")
        return sha, self.commits[sha]


class HubServer(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.repos, self.parts, self.large_files = {}, {}, {}
        self.refuse_commits = self.is_rate_limited = False
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def files(self, repo):
        return self.repos[repo].at()[1]


def is_large(path):
    return path.endswith(".safetensors")


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    ROUTES = (
        ("GET", "/api/whoami-v2", "whoami"),
        ("POST", "/api/repos/create", "create"),
        ("POST", "/api/validate-yaml", "validate"),
        ("GET", f"/api/models/{REPO}/auth-check/write", "check_write"),
        ("GET", f"/api/models/{REPO}(/revision/(?P<revision>[^/]+))?", "info"),
        ("GET", f"/api/models/{REPO}/tree/(?P<revision>[^/]+)", "tree"),
        ("POST", f"/api/models/{REPO}/preupload/main", "preupload"),
        ("POST", f"/api/models/{REPO}/commit/main", "commit"),
        ("POST", rf"/{REPO}\.git/info/lfs/objects/batch", "plan_uploads"),
        ("PUT", r"/storage/(?P<oid>\w+)/(?P<number>\d+)", "store_part"),
        ("POST", r"/storage/(?P<oid>\w+)", "join_parts"),
        ("GET HEAD", f"/{REPO}/resolve/(?P<revision>[^/]+)/(?P<path>.+)", "download"),
    )

    def log_message(self, *arguments):
        """Keeps the tests' output clean."""

    def respond(self):
        self.body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.token = self.headers.get("Authorization", "").removeprefix("Bearer ")
        self.status, self.reply_headers = 200, {}
        try:
            reply = self.route(unquote(urlsplit(self.path).path))
        except Refusal as refusal:
            self.status, reply = refusal.status, {"error": "refused"}
            self.reply_headers |= refusal.headers
        content = reply if isinstance(reply, bytes) else json.dumps(reply).encode()
        self.send_response(self.status)
        for name, value in {**self.reply_headers, "Content-Length": len(content)}.items():
            self.send_header(name, str(value))
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(content)

    do_GET = do_HEAD = do_POST = do_PUT = respond

    def route(self, path):
        if self.server.is_rate_limited:
            raise Refusal(429)
        for methods, pattern, name in self.ROUTES:
            if self.command in methods and (match := re.fullmatch(pattern, path)):
                return getattr(self, name)(**match.groupdict())
        raise Refusal(404)

    def readable(self, repo):
        found = self.server.repos.get(repo)
        if found is None or (found.private and self.token not in (WRITE_TOKEN, READ_TOKEN)):
            raise Refusal(404 if self.token else 401, "RepoNotFound")
        return found

    def check_write(self, repo=None):
        if self.token != WRITE_TOKEN:
            raise Refusal(403 if self.token == READ_TOKEN else 401)
        return {}

    def check_upload(self):
        """Any user may upload to a pull request."""
        is_proposal = "create_pr=1" in self.path or "/lfs/" in self.path
        return self.whoami() if is_proposal else self.check_write()

    def whoami(self):
        if self.token not in (WRITE_TOKEN, READ_TOKEN):
            raise Refusal(401)
        return {"type": "user", "name": USER, "orgs": []}

    def create(self):
        self.check_write()
        request = json.loads(self.body)
        repo = f"{request['organization'] or USER}/{request['name']}"
        self.status = 409 if repo in self.server.repos else 200
        self.server.repos.setdefault(repo, Repo(request.get("visibility") == "private" or bool(request.get("private"))))
        return {"url": f"{self.server.url}/{repo}"}

    def validate(self):
        return {"errors": [], "warnings": []}

    def info(self, repo, revision):
        sha, files = self.readable(repo).at(revision)
        return {
            "id": repo,
            "sha": sha,
            "private": self.readable(repo).private,
            "siblings": [{"rfilename": path} for path in files],
        }

    def tree(self, repo, revision):
        files = self.readable(repo).at(revision)[1]
        return [
            {"type": "file", "path": path, "size": len(content), "oid": hashlib.sha1(content).hexdigest()}
            for path, content in files.items()
        ]

    def preupload(self, repo):
        self.check_upload()
        paths = [file["path"] for file in json.loads(self.body)["files"]]
        modes = {path: "lfs" if is_large(path) else "regular" for path in paths}
        return {"files": [{"path": path, "uploadMode": mode, "shouldIgnore": False} for path, mode in modes.items()]}

    def plan_uploads(self, repo):
        self.check_upload()
        objects = json.loads(self.body)["objects"]
        for item in objects:
            url = f"{self.server.url}/storage/{item['oid']}"
            parts = {str(number + 1): f"{url}/{number}" for number in range(-(-item["size"] // PART_SIZE))}
            item["actions"] = {"upload": {"href": url, "header": {"chunk_size": str(PART_SIZE), **parts}}}
        return {"transfer": "multipart", "objects": objects}

    def store_part(self, oid, number):
        self.server.parts[oid, int(number)] = self.body
        self.reply_headers["ETag"] = number
        return b""

    def join_parts(self, oid):
        content = b"".join(self.server.parts[oid, int(part["etag"])] for part in json.loads(self.body)["parts"])
        if hashlib.sha256(content).hexdigest() != oid:
            raise Refusal(400)
        self.server.large_files[oid] = content
        return {}

    def commit(self, repo):
        self.check_upload()
        if self.server.refuse_commits:
            raise Refusal(400)
        parent, files = self.readable(repo).at()
        files = dict(files)
        for line in map(json.loads, self.body.splitlines()):
            if line["key"] == "file":
                files[line["value"]["path"]] = base64.b64decode(line["value"]["content"])
            elif line["key"] == "lfsFile":
                files[line["value"]["path"]] = self.server.large_files[line["value"]["oid"]]
        sha = hashlib.sha1(parent.encode() + self.body).hexdigest()
        reply = {"commitUrl": f"{self.server.url}/{repo}/commit/{sha}", "commitOid": sha}
        if "create_pr=1" in self.path:
            self.readable(repo).pull_requests.append(files)
            return reply | {"pullRequestUrl": f"{self.server.url}/{repo}/discussions/1"}
        self.readable(repo).commits[sha] = files
        return reply

    def download(self, repo, revision, path):
        sha, files = self.readable(repo).at(revision)
        self.reply_headers["X-Repo-Commit"] = sha
        if path not in files:
            raise Refusal(404, "EntryNotFound")
        self.reply_headers["ETag"] = f'"{hashlib.sha1(files[path]).hexdigest()}"'
        return files[path]
