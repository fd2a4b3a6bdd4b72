"""Typeset formulas as MathML while the site is built, so that a page needs no script from the network."""

import re

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml


def typeset(node, *, as_block):
    # Browsers put no space around the name of a function, so that log s would read as "logs".
    spaced = r'<mo lspace="0.17em" rspace="0.17em">\1</mo>'
    return re.sub(r"<mi>(log|exp)</mi>", spaced, tex2mathml(node.astext(), as_block))


def inline(writer, node):
    writer.body.append(typeset(node, as_block=False))
    raise nodes.SkipNode


def block(writer, node):
    writer.body.append(f'<div class="formula">{typeset(node, as_block=True)}</div>')
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (inline, None), (block, None))
    return {"parallel_read_safe": True}
