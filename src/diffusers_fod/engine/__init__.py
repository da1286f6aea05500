"""A photo in, a photo out: encoding, the sampling loop, tiles, compositing and chains. It needs no diffusers."""
