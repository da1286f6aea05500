import ast
import os
import re
import shutil
import subprocess
import sys
import zipfile
from collections import Counter
from importlib.util import resolve_name

import pytest
from support.samples import ROOT, run_python, save_image

import diffusers_fod
from diffusers_fod.utils.extras import require

PACKAGE = ROOT / "src" / "diffusers_fod"
# A part may import only from itself and from a later line. `hub.convert` builds a pipeline, so it stands apart.
LAYERS = [
    {"__main__"},
    {"app"},
    {"training"},
    {"evaluation"},
    {"data", "hub.convert"},
    {"pipeline", "generation"},
    {"engine"},
    {"hub"},
    {"networks", "scheduler"},
    {"diffusion", "images"},
    {"utils"},
]


def test_imports_point_one_way_and_the_plugin_never_imports_the_application():
    rank = {part: index for index, parts in enumerate(LAYERS) for part in parts}

    def part_of(module):
        return "hub.convert" if module.startswith("diffusers_fod.hub.convert") else module.split(".")[1]

    checked = 0
    for path in set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}:
        own = ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom):
                other = resolve_name("." * node.level + (node.module or ""), own.rpartition(".")[0])
                if other == "diffusers_fod":
                    assert [name.name for name in node.names] == ["__version__"], path
                elif other.startswith("diffusers_fod."):
                    assert part_of(own) == part_of(other) or rank[part_of(own)] < rank[part_of(other)], (path, other)
                    checked += 1
    assert checked > 500


def test_no_folder_has_more_than_18_modules():
    assert max(Counter(path.parent for path in PACKAGE.rglob("*.py")).values()) <= 18


def test_the_package_and_the_parser_import_nothing_heavy():
    run_python(
        "-c",
        "import sys, diffusers_fod.app.cli.parser; from diffusers_fod import bundled_models; assert bundled_models(); "
        "assert not {'torch', 'numpy', 'huggingface_hub'} & set(sys.modules)",
    )


def test_every_public_name_exists():
    assert [getattr(diffusers_fod, name).__name__ for name in diffusers_fod.__all__] == diffusers_fod.__all__


def test_a_missing_extra_is_named():
    with pytest.raises(ImportError, match=r"diffusers-fod\[plot\]"):
        require("a_module_that_is_not_installed", "plot", "Plotting")


def test_the_wheel_restores_a_photo_outside_the_checkout(tmp_path):
    source = tmp_path / "source"
    shutil.copytree(PACKAGE, source / "src" / "diffusers_fod")
    for name in ("setup.py", "pyproject.toml", "README.md", "LICENSE", "NOTICE"):
        shutil.copy(ROOT / name, source)
    run_python("-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, source)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert {"diffusers_fod/py.typed", "diffusers_fod/pretrained/derain/README.md"} <= set(wheel.namelist())
        wheel.extractall(tmp_path / "site")
    save_image(tmp_path / "noisy.jpg")
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL)
    code = blocks[0] + "import diffusers_fod; print(diffusers_fod.__file__)"
    assert (
        str(tmp_path / "site")
        in run_python("-c", code, cwd=tmp_path, env={"PYTHONPATH": str(tmp_path / "site")}).stdout
    )
    assert diffusers_fod.read_photo(tmp_path / "restored.png").size == (32, 24)


@pytest.mark.essential
@pytest.mark.skipif("FOD_OTHER_PYTHON" not in os.environ, reason="`make test-oldest` names the other environment")
def test_a_pipeline_saved_on_either_stack_loads_on_the_other(tmp_path):
    script = ROOT / "tests" / "support" / "exchange_pipelines.py"
    for python in (sys.executable, os.environ["FOD_OTHER_PYTHON"], sys.executable):
        result = subprocess.run(
            [python, script, tmp_path],
            env=os.environ | {"PYTHONPATH": str(ROOT / "tests")},
            capture_output=True,
            text=True,
        )
        assert result.returncode == 0, result.stderr
    assert result.stdout.count("agrees") == 4
