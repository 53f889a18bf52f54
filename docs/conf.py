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
napoleon_use_ivar, napoleon_use_rtype, napoleon_use_param = True, False, False


def mathml(display):
    """Formulas become MathML when the site is built, so that its pages load no script for them."""

    def visit(writer, node):
        writer.body.append(converter.convert(node.astext(), display=display))
        raise nodes.SkipNode

    return visit, None


def setup(app):
    app.add_html_math_renderer("mathml", mathml("inline"), mathml("block"))
