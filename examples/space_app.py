"""The page as a Hugging Face Space. List `diffusers-fod[app] @ git+<this repository's URL>` in its requirements.txt."""

from diffusers_fod.app.web.page import build_app

demo = build_app()

if __name__ == "__main__":
    demo.launch()
