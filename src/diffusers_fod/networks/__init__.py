"""The networks: our `UNet2DModel` subclass, the presets, and one way to call them all."""
