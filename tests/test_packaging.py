"""Firedamp installed as a user installs it: outside the checkout, with no extras."""

import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.servers import require, wait_until

CHECKOUT = Path(__file__).resolve().parent.parent
ENVIRONMENT = {name: value for name, value in os.environ.items() if not name.startswith(("PYTHON", "GIT_"))}


def run(*command, cwd):
    done = subprocess.run(command, cwd=cwd, env=ENVIRONMENT, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def commit_a_copy(repository):
    """Of the working tree, so that what is tested is what the developer has before them."""
    git = require("git")
    for name in run(git, "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=CHECKOUT).split("\0"):
        if (CHECKOUT / name).is_file():
            (repository / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(CHECKOUT / name, repository / name)
    run(git, "init", cwd=repository)
    run(git, "add", ".", cwd=repository)
    author = ("-c", "user.name=test", "-c", "user.email=test@example.invalid", "-c", "commit.gpgsign=false")
    run(git, *author, "commit", "--no-verify", "-m", "Copy", cwd=repository)


def check_replay(scripts, home):
    config = Path(run(scripts / "python", "-c", "from plant.shipped import *; print(CONFIG_DIR)", cwd=home).strip())
    assert config.is_relative_to(scripts.parent.resolve())
    files = (config / "underground.toml", config / "underground-leak.csv")
    findings = json.loads(run(scripts / "firedamp", "replay", *files, "--json", cwd=home))["findings"]
    assert "east-2" in [finding["candidates"][0]["where"] for finding in findings]


def check_demo(scripts, home):
    log = home / "demo.log"
    command = [scripts / "firedamp", "demo", "--port", "0"]
    with log.open("w") as file, subprocess.Popen(command, cwd=home, env=ENVIRONMENT, stdout=file, stderr=file) as demo:
        try:
            wait_until(lambda: demo.poll() is not None or "ALARM" in log.read_text(), "the demo's alarm", 240)
            demo.send_signal(signal.SIGINT)
            assert demo.wait(60) == 0, log.read_text()
        finally:
            demo.kill()
    assert "ALARM" in log.read_text()
    assert "Traceback" not in log.read_text()


def installed_files(scripts):
    """Each with its hash, less the installer's own notes."""
    (record,) = scripts.parent.glob("lib/*/site-packages/firedamp-*.dist-info/RECORD")
    return {line for line in record.read_text().splitlines() if "direct_url.json" not in line}


@pytest.mark.timeout(900)
def test_demo_and_replay_work_from_a_wheel_and_from_a_git_url(tmp_path):
    repository, home, scripts = tmp_path / "repository", tmp_path / "home", tmp_path / "venv" / "bin"
    home.mkdir()
    commit_a_copy(repository)
    run(sys.executable, "-m", "venv", "--without-pip", scripts.parent, cwd=home)
    pip = (sys.executable, "-m", "pip", "--disable-pip-version-check", "--python", scripts / "python")

    run(sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, repository, cwd=home)
    run(*pip, "install", "--no-compile", *tmp_path.glob("*.whl"), cwd=home)
    from_wheel = installed_files(scripts)
    check_replay(scripts, home)

    run(*pip, "uninstall", "--yes", "firedamp", cwd=home)
    run(*pip, "install", "--no-compile", f"git+{repository.as_uri()}", cwd=home)
    shutil.rmtree(repository)
    # The two installs are the same byte for byte, so one run of the demo speaks for both.
    assert installed_files(scripts) == from_wheel
    check_replay(scripts, home)
    check_demo(scripts, home)
    shutil.rmtree(scripts.parent)  # pytest would keep its 300 MB
