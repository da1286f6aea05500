"""The values that options can take, and the names of the models that a command adds by itself."""

SAMPLERS = ("em", "mc", "nmc")
PREDICTION_TYPES = ("residual", "sample", "displacement", "preconditioned")
SIZE_MISMATCHES = ("error", "center_crop", "upscale")
MASK_READINGS = ("auto", "white", "black", "marked", "opaque", "transparent")
DEINTERLACINGS = ("auto", "off", "top", "bottom")
DEFAULT_MODEL, ENLARGING_MODEL, REPAIRING_MODEL, AUTO = "photo", "upscale", "repair", "auto"
SCIENTIFIC_MODEL = "microscopy"
GUIDANCE_SCALE = 2.0
USUAL_SENSITIVITY = 0.5
