import re
from pathlib import Path

from setuptools import find_packages, setup

ROOT = Path(__file__).parent
VERSION = re.findall(r'__version__ = "(.+)"', (ROOT / "src/diffusers_fod/__init__.py").read_text("utf-8"))[0]

# Every lower bound is a release that the tests have run on.
REQUIRED = [
    "accelerate>=1.16",
    "cachetools>=8.0",
    "datasets>=5.2",
    "diffusers>=0.43",
    "huggingface_hub>=2.8",
    "imagecodecs>=2026.3.6",
    "numpy>=2.4",
    "pillow>=13.0",
    "pyyaml>=6.0",
    "safetensors>=0.8",
    "scikit-image>=0.26",
    "scipy>=1.16",
    "tifffile>=2026.3.3",
    "torch>=2.13",
    "tqdm>=4.70",
    "transformers>=5.27",
    "wrapt>=2.5",
]
EXTRAS = {
    "app": ["gradio>=6.33"],
    "fid": ["torchmetrics>=1.9,<2", "torch-fidelity"],
    "heic": ["pillow-heif>=1.9"],
    "onnx": ["onnxruntime>=1.32", "onnxscript>=0.7.2"],
    "perceptual": ["torchmetrics>=1.9,<2"],
    "plot": ["matplotlib>=3.11"],
    "tensorboard": ["tensorboard>=2.22"],
}
EXTRAS["dev"] = [
    *(requirement for name, requirements in EXTRAS.items() if name != "fid" for requirement in requirements),
    *(
        "build",
        "hypothesis",
        "mypy",
        "playwright",
        "pypng",
        "pytest",
        "ruff",
        "setuptools>=77",
        "types-cachetools",
        "types-PyYAML",
    ),
]

setup(
    name="diffusers-fod",
    version=VERSION,
    description="Forward-only diffusion (FoD) image restoration for Hugging Face diffusers",
    long_description=(ROOT / "README.md").read_text("utf-8"),
    long_description_content_type="text/markdown",
    license="Apache-2.0",
    license_files=["LICENSE", "NOTICE"],
    python_requires=">=3.11",
    package_dir={"": "src"},
    packages=find_packages("src"),
    package_data={"diffusers_fod": ["py.typed", "pretrained/*/*", "pretrained/*/*/*"]},
    install_requires=REQUIRED,
    extras_require=EXTRAS,
    entry_points={"console_scripts": ["fod = diffusers_fod.cli:main"]},
)
