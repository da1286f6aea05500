"""`fod push`."""

from argparse import Namespace

from ...hub.pushing import push_folder


def run(options: Namespace) -> int:
    commit = push_folder(options.folder, options.repo_id, private=options.private or None, create_pr=options.create_pr)
    print(commit.pr_url or commit.commit_url)
    return 0
