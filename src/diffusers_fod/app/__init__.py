"""The photo application: the `fod` command, the web page, video and `auto`. The plugin never imports it."""
