"""A photo in, a photo out: encoding, tiles, bands, compositing and chains. It needs no diffusers."""
