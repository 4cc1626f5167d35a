"""MkDocs hooks, so that the pages that read well in the repository also make the site."""

from pathlib import Path

from mkdocs.structure.files import File


def on_files(files, config):
    """The README is the home page."""
    readme = Path(config.config_file_path).with_name("README.md").read_text("utf-8")
    files.append(File.generated(config, "index.md", content=readme.replace("](docs/", "](")))
    return files


def on_page_markdown(markdown, **_):
    return markdown.replace("](../README.md", "](index.md")


def on_page_content(html, **_):
    """GitHub needs a bar escaped in a table's code, where Python-Markdown shows the backslash."""
    return html.replace("\\|", "|")
