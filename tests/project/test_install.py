"""The package as users install it, outside the checkout."""

import shutil
import sys
import sysconfig
import zipfile

import pytest

from scene.processes import ROOT, Process, program, run, serve
from scene.servers import nginx

PIP = sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"


async def succeeds(scene, *command, **options):
    code, output = await run(scene, *command, **options)
    assert code == 0, output
    return output


@pytest.mark.parametrize("source", ["wheel", "git"])
@pytest.mark.slow
async def test_an_installed_copy_caches_the_mock_origin_and_nginx_for_curl(scene, source):
    copy, venv = scene.folder / "source", scene.folder / "venv"
    shutil.copytree(
        ROOT, copy, ignore=shutil.ignore_patterns(".*", "build", "*.egg-info", "__pycache__")
    )
    if source == "wheel":
        await succeeds(scene, *PIP, "wheel", "--no-deps", copy)
        (package,) = scene.folder.glob("*.whl")
        assert {
            name.split("/")[0].split("-")[0] for name in zipfile.ZipFile(package).namelist()
        } == {"freshcache"}
    else:
        git = "git", "-C", copy, "-c", "user.name=test", "-c", "user.email=test@example.com"
        for step in (["init"], ["add", "."], ["commit", "-m", "test"]):
            await succeeds(scene, *git, *step)
        package = f"git+file://{copy}"
    await succeeds(scene, sys.executable, "-m", "venv", "--without-pip", venv)
    await succeeds(scene, *PIP, "--python", venv / "bin/python", "install", "--no-deps", package)
    # The dependencies are borrowed from this environment; its editable freshcache is not visible that way.
    (next(venv.glob("lib/*/site-packages")) / "borrowed.pth").write_text(
        sysconfig.get_path("purelib")
    )
    command = [venv / "bin/freshcache"]

    mock = await Process.start(scene, *command, "origin", "--listen", "127.0.0.1:0")
    origins = {
        (await mock.says(r"(http://[\d.:]+)/"))[1]: "/objects/1",
        await nginx(scene, "hello"): "/",
    }
    for origin, path in origins.items():
        proxy = await serve(scene, "--origin", origin, command=command)
        curl = program("curl"), "--noproxy", "*", "-sSfi", f"http://127.0.0.1:{proxy.port}{path}"
        assert "freshcache; fwd=uri-miss" in await succeeds(scene, *curl)
        assert "freshcache; hit" in await succeeds(scene, *curl)
