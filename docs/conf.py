"""The settings of the site. Build it with: sphinx-build -W docs OUT"""

import sys
from pathlib import Path

import censreg

sys.path.insert(0, str(Path(__file__).parent / "_extensions"))

project = "censreg"
release = censreg.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc", "generated_pages", "mathml"]
exclude_patterns = ["_build"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
smartquotes = False

# In a docstring, `name` is code.
default_role = "literal"
add_module_names = False
autodoc_typehints = "none"
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"
maximum_signature_line_length = 88

html_theme = "furo"
html_title = f"censreg {release}"
html_static_path = ["_static"]
html_css_files = ["site.css"]
html_math_renderer = "mathml"
html_show_copyright = False
html_copy_source = False
