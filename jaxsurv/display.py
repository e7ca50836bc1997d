"""A result as a list of blocks, which become plain text or HTML."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from html import escape

from jaxsurv.text import paragraph, table


@dataclass(frozen=True)
class Heading:
    """In plain text, a paragraph follows it with no blank line."""

    text: str


@dataclass(frozen=True)
class Alert:
    """A paragraph that must not be missed."""

    text: str


Table = Mapping[str, Sequence[str]]
Block = str | Heading | Alert | Table

# Inline, because a notebook has no style sheet of ours. The tint suits light and dark themes.
_ALERT = "border-left:4px solid #d55e00;background:rgba(213,94,0,.1);padding:.4em .7em"


class Displayed:
    """Prints as text in a terminal and as HTML in a notebook."""

    def _blocks(self) -> list[Block]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return as_text(self._blocks())

    def _repr_html_(self) -> str:
        # These classes stop a notebook from typesetting what lies between a label's dollar signs.
        return f'<div class="tex2jax_ignore mathjax_ignore">\n{as_html(self._blocks())}\n</div>'


def as_text(blocks: Iterable[Block]) -> str:
    text, after_heading = "", False
    for block in blocks:
        is_table = isinstance(block, Mapping)
        if text:
            text += "\n" if after_heading and not is_table else "\n\n"
        if isinstance(block, Mapping):
            text += table(block)
        else:
            text += paragraph(block if isinstance(block, str) else block.text)
        after_heading = isinstance(block, Heading)
    return text


def as_html(blocks: Iterable[Block]) -> str:
    return "\n".join(map(_html, blocks))


def _html(block: Block) -> str:
    if isinstance(block, str):
        return f"<p>{escape(block)}</p>"
    if isinstance(block, Heading):
        return f"<h3>{escape(block.text)}</h3>"
    if isinstance(block, Alert):
        return f'<p style="{_ALERT}">{escape(block.text)}</p>'

    def row(cells: Iterable[str], tag: str) -> str:
        first, *others = map(escape, cells)
        numbers = (
            f'<{tag} style="text-align:right;white-space:nowrap">{n}</{tag}>' for n in others
        )
        return f'<tr><{tag} style="text-align:left">{first}</{tag}>{"".join(numbers)}</tr>'

    body = "\n".join(row(cells, "td") for cells in zip(*block.values(), strict=True))
    return (
        f'<div style="overflow-x:auto"><table>\n<thead>{row(block, "th")}</thead>\n'
        f"<tbody>\n{body}\n</tbody></table></div>"
    )
