"""The formats of files, by their names' endings."""

FORMAT_OF_ENDING = {
    "png": "PNG",
    "jpg": "JPEG",
    "jpeg": "JPEG",
    "webp": "WEBP",
    "tif": "TIFF",
    "tiff": "TIFF",
    "bmp": "BMP",
    "avif": "AVIF",
    "jxl": "JXL",
    "heic": "HEIF",
    "heif": "HEIF",
    "gif": "GIF",
    "ppm": "PPM",
    "pgm": "PPM",
}
LOSSY_FORMATS = ("JPEG", "WEBP", "AVIF", "JXL", "HEIF")
CONTAINER_OF_ENDING = {"mp4": "mp4", "m4v": "mp4", "mov": "mov", "mkv": "matroska", "webm": "webm"}
# These are read but not written. Their results go into Matroska, which holds nearly any stream.
OTHER_VIDEO_ENDINGS = {
    "avi",
    "divx",
    "ts",
    "mts",
    "m2ts",
    "m2t",
    "mpg",
    "mpeg",
    "mpe",
    "m2v",
    "vob",
    "vro",
    "mod",
    "tod",
}
OTHER_VIDEO_ENDINGS |= {"dv", "dif", "wmv", "asf", "flv", "f4v", "3gp", "3g2", "ogv", "mxf", "rm", "rmvb", "y4m", "qt"}
ANIMATION_ENDINGS = {"GIF": "gif", "WEBP": "webp", "PNG": "png"}
SIDE_ENDINGS = {"compare": "compare.png", "strip": "trajectory.png", "gif": "trajectory.gif", "mask": "mask.png"}
SIDE_ENDINGS |= {"deviation": "uncertainty.tif", "heat map": "uncertainty.png"}
JPEG_BLOCK = 8
