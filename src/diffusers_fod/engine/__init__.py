"""What an image needs around the sampling loop: masks, tiles, bands and compositing. It needs no diffusers.

`Chain.restore_all` and `FoDRestorationPipeline.__call__` show the order: read, encode, sample, decode and composite.
"""
