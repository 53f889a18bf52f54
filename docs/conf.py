"""The manual's site. Build it with: sphinx-build -W docs build/site"""

from docutils import nodes
from latex2mathml import converter

import hinv

project, release, copyright = "hinv", hinv.__version__, "the hinv developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
html_theme, html_title, html_math_renderer = "furo", f"hinv {release}", "mathml"

autodoc_default_options = {
    "members": True,
    "inherited-members": "BaseException,tuple",
    "special-members": "__call__",
}
autodoc_member_order, autodoc_typehints = "groupwise", "none"
napoleon_use_rtype, napoleon_use_param, default_role = False, False, "py:obj"
napoleon_custom_sections = [("Attributes", "params_style")]


def mathml(display):
    """Formulas become MathML when the site is built, so that its pages load no script for them."""

    def visit(writer, node):
        formula = converter.convert(node.astext(), display=display)
        writer.body.append(f"<p>{formula}</p>" if display == "block" else formula)
        raise nodes.SkipNode

    return visit, None


def setup(app):
    app.add_html_math_renderer("mathml", mathml("inline"), mathml("block"))
