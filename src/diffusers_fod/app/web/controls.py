"""The page's folded settings."""

from typing import Any

from ...utils.choices import MASK_READINGS, SAMPLERS, USUAL_SENSITIVITY
from .wording import model_list

_FORMATS = ("png", "same", "jpg", "webp", "avif", "jxl", "tif")


def folded_controls(gr: Any, names: list[str]) -> dict[str, Any]:
    """Builds the controls, and returns them by the names of their settings. Most are those of `Options`."""
    made = {}
    with gr.Accordion("Model, size and light", open=False):
        made["model"] = gr.Dropdown(names, value=names[0], label="Model")
        made["then"] = gr.Dropdown(names, value=[], multiselect=True, label="Then, in order")
        made["return_uncertainty"] = gr.Checkbox(label="Uncertainty", info="Of microscopy or superres.")
        made["scale"] = gr.Slider(1, 4, 1, step=0.25, label="Enlarge", info="1 leaves the size to the model.")
        made["exposure"] = gr.Slider(-3, 3, 0, step=0.25, label="Exposure", info="Stops lighter or darker.")
        made["strength"] = gr.Slider(0, 1, 1, step=0.05, label="Strength", info="0 is your photo, 1 the full result.")
        details = ["Default", 0, 0.25, 0.5, 0.75, 1]
        made["detail"] = gr.Radio(details, value="Default", label="Detail", info="From faithful to textured.")
        gr.HTML(model_list(names), elem_id="models")
    with gr.Accordion("Masks and cracks", open=False):
        made["search"] = gr.Checkbox(True, label="Search for cracks", info="With repair.")
        made["sensitivity"] = gr.Slider(0, 1, USUAL_SENSITIVITY, step=0.05, label="Sensitivity")
        made["mask_grow"] = gr.Slider(0, 50, 0, step=1, label="Grow the mask", info="Pixels, to cover a scratch's rim.")
        made["fill_transparent"] = gr.Checkbox(label="Fill the transparent parts")
        made["mask_from"] = gr.Dropdown(MASK_READINGS, value="auto", label="Mask from", info="A file's part to fill.")
    with gr.Accordion("Output and sampling", open=False):
        made["format"] = gr.Dropdown(_FORMATS, value="png", label="Format", info="same keeps the photo's.")
        made["quality"] = gr.Slider(1, 100, 95, step=1, label="Quality", info="Of JPEG, WebP, AVIF and JPEG XL.")
        made["num_inference_steps"] = gr.Slider(0, 20, 0, step=1, label="Steps", info="0 is the model's default.")
        made["sampler"] = gr.Radio(["Default", *SAMPLERS], value="Default", label="Sampler")
        made["seed"] = gr.Number(0, precision=0, label="Seed")
    return made
