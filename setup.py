import re
from pathlib import Path

from setuptools import find_packages, setup

ROOT = Path(__file__).parent
VERSION = re.findall(r'__version__ = "(.+)"', (ROOT / "src/diffusers_fod/__init__.py").read_text("utf-8"))[0]

# `make test-oldest` runs the tests on exactly these lower bounds.
REQUIRED = [
    "accelerate>=1.10.1",
    "braceexpand>=0.1.7",
    "cachetools>=6.2.0",
    "datasets>=4.0.0",
    "diffusers>=0.35.2",
    "filelock>=3.19.1",
    "huggingface_hub>=0.36.0",
    "imagecodecs>=2025.8.2",
    "numpy>=1.26.4",
    "pillow>=11.3.0",
    "psutil>=7.0.0",
    "pyyaml>=6.0.2",
    "safetensors>=0.6.2",
    "scikit-image>=0.25.2",
    "scipy>=1.16.2",
    "tifffile>=2025.10.4",
    "torch>=2.6.0",
    "tqdm>=4.67.1",
    "transformers>=4.57.1",
    "wrapt>=1.17.3",
]
EXTRAS = {
    "app": ["gradio>=5.49.1"],
    "community": ["spandrel>=0.4.2"],
    "fid": ["torchmetrics>=1.8.2,<2", "torch-fidelity"],
    "heic": ["pillow-heif>=1.1.1"],
    "lora": ["peft>=0.17.1"],
    "onnx": ["onnxruntime>=1.23.1", "onnxscript>=0.5.4"],
    "perceptual": ["torchmetrics>=1.8.2,<2"],
    "plot": ["matplotlib>=3.10.7"],
    "tensorboard": ["tensorboard>=2.20.0"],
    "video": ["av>=18.1.1"],  # Last year's cannot write a rotation.
}
# The two that bring torchvision are tested by `make test-newest`.
EXTRAS["dev"] = [
    *(
        requirement
        for name, requirements in EXTRAS.items()
        if name not in ("community", "fid")
        for requirement in requirements
    ),
    *(
        "build",
        "hypothesis",
        "mypy",
        "playwright",
        "pypng",
        "pytest",
        "pytest-xdist",
        "pywavelets",
        "requests",
        "ruff",
        "setuptools>=77",
        "types-cachetools",
        "types-psutil",
        "types-PyYAML",
        "wandb",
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
    package_data={
        "diffusers_fod": [
            "py.typed",
            "pretrained/*/*",
            "pretrained/*/*/*",
            "app/web/static/*",
            "training/config/*.yaml",
        ]
    },
    install_requires=REQUIRED,
    extras_require=EXTRAS,
    entry_points={"console_scripts": ["fod = diffusers_fod.app.cli:main"]},
)
